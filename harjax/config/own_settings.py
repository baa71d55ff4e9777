"""The settings of a user's own code: the keyword arguments of a network's constructor, or of a function.

Flags and grids call them `model.NAME`, `loss.NAME` and so on, so that none can collide with a setting of harjax, now
or later. A config holds them as text, in `model_settings` and the like, and so can be read without running the code.
"""

import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from datasets_builders.errors import InputError, unknown
from harjax.config import settings, user_code

PREFIXES = tuple(f"{role}." for role in user_code.ROLES)
# What harjax passes first, to each kind of code.
_FIRST = {
    "model": ("inputs",),
    "loss": ("logits", "targets"),
    "optimizer": ("learning_rate",),
    "augmentation": ("key", "window"),
}
# What it passes by name, to code that asks for it.
SUPPLIED = {"model": ("rngs", "steps"), "augmentation": ("schema",)}
_SCALARS = (bool, int, float, str)


class Function(NamedTuple):
    """A user's function with its settings. Equal ones share their compilations."""

    role: str
    reference: str
    pairs: tuple[str, ...] | None = None

    @classmethod
    def of(cls, config: Any, role: str) -> "Function | None":
        """Returns the function that a config has in a role, unless it has a built-in one or none."""
        value = getattr(config, role)
        return (
            cls(role, value, getattr(config, f"{role}_settings", None))
            if user_code.is_custom(value)
            else None
        )

    def __call__(self, *first: Any, **offered: Any) -> Any:
        function = user_code.code_of(self.reference, self.role)
        asked = {
            name: value for name, value in offered.items() if name in inspect.signature(function).parameters
        }
        own = values(self.reference, self.pairs, self.role) if self.role in _FIRST else {}
        filename = getattr(getattr(function, "__code__", None), "co_filename", "")
        with user_code.blamed_on(filename, f"Calling --{self.role}"):
            return function(*first, **own, **asked)


def settle(config: Any) -> None:
    """Puts references in place of a frozen config's code, and text in place of that code's settings."""
    for role, reference in user_code.with_references(vars(config)).items():
        object.__setattr__(config, role, reference)
        if own := getattr(config, name := f"{role}_settings", None):
            own = own if isinstance(own, Mapping) else settings.convert(type(config), name, own)
        if hasattr(config, name):
            object.__setattr__(config, name, as_pairs(own or ()))


def as_pairs(given: Mapping[str, Any] | Iterable[str]) -> tuple[str, ...] | None:
    """Writes settings as a config holds them: sorted `name=value`, with `+` between a list's items."""
    values = given if isinstance(given, Mapping) else from_pairs(given)
    return tuple(f"{name}={_as_text(name, values[name])}" for name in sorted(values)) or None


def from_pairs(pairs: Iterable[str] | None) -> dict[str, str]:
    """Returns the text of each setting in a config's `model_settings`."""
    texts = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not (equals and name.isidentifier()):
            raise InputError(
                f"Your code's own settings are pairs such as width=32,kernels=5+3, not {pair!r}."
            )
        texts[name] = text
    return texts


def _as_text(name: str, value: Any) -> str:
    if callable(value):
        raise InputError(
            f"The setting {name} takes a number, text or a list of them, which a checkpoint can store."
        )
    return "+".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def declared(value: Any, role: str = "model") -> dict[str, settings.Declaration]:
    """Returns the own settings of a role's value, by their `model.NAME` or the like. A built-in one has none."""
    return _declared(user_code.code_of(value, role), role) if user_code.is_custom(value) else {}


def convert(declaration: settings.Declaration, value: Any) -> Any:
    """As `settings.convert`, for one of these settings."""
    field, kind = declaration
    if field.metadata.get("optional") and str(value).lower() == "none":
        return None
    if typing.get_origin(kind) is tuple and isinstance(value, str):
        value = value.replace("+", ",")
    return settings.convert_declared(declaration, value)


def values(reference: Any, pairs: Iterable[str] | None, role: str = "model") -> dict[str, Any]:
    """Returns the value of each of the code's settings: as given, or else its default."""
    known, given = declared(reference, role), from_pairs(pairs)
    for name in given:
        if f"{role}.{name}" not in known:
            raise unknown_setting(f"{role}.{name}", known)
    found = {}
    for flag, (field, kind) in known.items():
        name = flag.removeprefix(f"{role}.")
        if name not in given and field.default is inspect.Parameter.empty:
            raise InputError(f"The {role}'s {name} has no default. Give it one, or pass --{flag}.")
        found[name] = convert((field, kind), given.get(name, field.default))
    return found


def all_of(config: Any) -> dict[str, dict[str, Any]]:
    """Returns the `values` of a config's code in each role, by the name of the setting that holds them."""
    return {
        f"{role}_settings": values(getattr(config, role), getattr(config, f"{role}_settings"), role)
        for role in user_code.ROLES
        if hasattr(config, role)
    }


def with_values(config: Any, given: Mapping[str, Any]) -> Any:
    """Returns a config with further settings of its code, which are given as `model.NAME` or the like."""
    for name, value in given.items():
        role, _, own = name.partition(".")
        earlier = from_pairs(getattr(config, f"{role}_settings"))
        config = dataclasses.replace(config, **{f"{role}_settings": earlier | {own: value}})
    return config


def unknown_setting(name: str, known: Iterable[str]) -> InputError:
    """Returns the error for a `model.NAME` or the like that the code lacks."""
    if known := list(known):
        return unknown("setting", name, known)
    role = name.partition(".")[0]
    return InputError(f"The {role} has no settings of its own, so it has no use for {name}. Leave it out.")


@functools.cache
def _declared(code: Any, role: str) -> dict[str, settings.Declaration]:
    function, title = code.__init__ if role == "model" else code, getattr(code, "__name__", role)
    parameters = list(inspect.signature(function).parameters.values())[role == "model" :]
    first, rest = parameters[: len(_FIRST[role])], parameters[len(_FIRST[role]) :]
    shape = f"{title}({', '.join(_FIRST[role])}, *, size: int = 32)"
    supplied = SUPPLIED.get(role, ())
    by_place = [
        each for each in first if each.kind <= each.POSITIONAL_OR_KEYWORD and each.name not in supplied
    ]
    if len(by_place) < len(_FIRST[role]):
        wanted = "the number of input features" if role == "model" else " and ".join(_FIRST[role])
        raise InputError(f"{title} must take {wanted} first:\n  {shape}")
    found = {}
    for parameter in rest:
        if parameter.name in supplied or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if declaration := _declaration(parameter, _annotation(parameter, function), role):
            found[f"{role}.{parameter.name}"] = declaration
        elif parameter.default is parameter.empty:
            raise InputError(
                f"harjax has no value for the argument {parameter.name} of {title}. Give it a default:\n  {shape}"
            )
    return found


def _annotation(parameter: inspect.Parameter, function: Any) -> Any:
    """Resolves one annotation, so that another that only a type checker can read does no harm."""
    alone = types.SimpleNamespace(__annotations__={"value": parameter.annotation})
    try:
        return typing.get_type_hints(alone, getattr(function, "__globals__", {}))["value"]
    except (NameError, TypeError):
        return parameter.empty


def _declaration(parameter: inspect.Parameter, kind: Any, role: str) -> settings.Declaration | None:
    """Returns None for an argument that no flag could give, such as a function. It keeps its default."""
    default, optional = parameter.default, parameter.default is None
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        optional |= type(None) in typing.get_args(kind)
        kind = next(option for option in typing.get_args(kind) if option is not type(None))
    if isinstance(default, tuple | list) or typing.get_origin(kind) in (tuple, list):
        item = next(iter(typing.get_args(kind) or map(type, default or ())), None)
        kind = types.GenericAlias(tuple, (item, ...)) if item in _SCALARS else None
    elif typing.get_origin(kind) is not Literal and kind not in _SCALARS:
        kind = type(default) if type(default) in _SCALARS else None
    if kind is None:
        return None
    field: Any = dataclasses.field(default=default, metadata={"optional": optional})
    field.name = f"{role}.{parameter.name}"
    return field, kind
