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
# The positional arguments that harjax passes to each kind of code.
_POSITIONAL = {
    "model": ("inputs",),
    "loss": ("logits", "targets"),
    "optimizer": ("learning_rate",),
    "augmentation": ("key", "window"),
}
# The keyword arguments that it passes to code that asks for them.
SUPPLIED = {"model": ("rngs", "steps"), "augmentation": ("schema",)}
_SCALARS = (bool, int, float, str)


class Function(NamedTuple):
    """A user's function with its settings. Equal ones share their compilations."""

    role: str
    reference: str
    pairs: tuple[str, ...] | None = None

    @classmethod
    def of(cls, config: Any, role: str) -> "Function | None":
        """Returns the user's function that a config has in a role, if it has one."""
        value = getattr(config, role)
        return (
            cls(role, value, getattr(config, f"{role}_settings", None))
            if user_code.is_custom(value)
            else None
        )

    def __call__(self, *positional: Any, **offered: Any) -> Any:
        function, is_compiled = user_code.code_of(self.reference, self.role), self.role != user_code.HOOK
        asked = {name: offered[name] for name in inspect.signature(function).parameters if name in offered}
        if is_compiled:
            asked |= values(self.reference, self.pairs, self.role)
        filename = getattr(getattr(function, "__code__", None), "co_filename", "")
        with user_code.blamed_on(filename, f"Calling --{self.role}", is_a_check=is_compiled):
            return function(*positional, **asked)


def normalise(config: Any) -> None:
    """Replaces the code in a frozen config by references, and that code's settings by sorted `name=value` pairs."""
    for role in (*user_code.ROLES, user_code.HOOK):
        if hasattr(config, role):
            object.__setattr__(config, role, user_code.reference_to(getattr(config, role), role))
        if hasattr(config, name := f"{role}_settings"):
            given = getattr(config, name) or {}
            if not isinstance(given, Mapping):
                given = _from_pairs(settings.convert(type(config), name, given))
            object.__setattr__(config, name, tuple(_pair(key, given[key]) for key in sorted(given)) or None)


def _from_pairs(pairs: Iterable[str] | None) -> dict[str, str]:
    """Of two pairs with one name, the later wins."""
    texts = {}
    for pair in pairs or ():
        name, equals, texts[name] = pair.partition("=")
        if not (equals and name.isidentifier()):
            raise InputError(
                f"Your code's own settings are pairs such as width=32,kernels=5+3, not {pair!r}."
            )
    return texts


def _pair(name: str, value: Any) -> str:
    if callable(value):
        raise InputError(
            f"The setting {name} takes a number, text or a list of them, which a checkpoint can store."
        )
    return f"{name}={'+'.join(map(str, value)) if isinstance(value, tuple | list) else value}"


def declared(value: Any, role: str = "model") -> dict[str, settings.Declaration]:
    """Returns the settings of the code in a role, by names such as `model.width`. A built-in choice has none."""
    return _declared(user_code.code_of(value, role), role) if user_code.is_custom(value) else {}


def convert(declaration: settings.Declaration, value: Any) -> Any:
    """As `settings.convert_declared`, but `none` is None where that is allowed, and `+` separates a list's items."""
    field, kind = declaration
    if field.metadata.get("optional") and str(value).lower() == "none":
        return None
    if typing.get_origin(kind) is tuple and isinstance(value, str):
        value = value.replace("+", ",")
    return settings.convert_declared(declaration, value)


def values(reference: Any, pairs: Iterable[str] | None, role: str = "model") -> dict[str, Any]:
    """Returns the value of each of the code's settings: as given, or else its default."""
    known = declared(reference, role)
    chosen = {flag: field.metadata["preset"] for flag, (field, _) in known.items()}
    chosen |= {f"{role}.{name}": text for name, text in _from_pairs(pairs).items()}
    for flag, value in chosen.items():
        if flag not in known:
            raise unknown_setting(flag, known)
        if value is inspect.Parameter.empty:
            raise InputError(
                f"The {role}'s {flag.partition('.')[2]} has no default. Give it one, or pass --{flag}."
            )
    return {flag.partition(".")[2]: convert(known[flag], value) for flag, value in chosen.items()}


def values_in(config: Any, role: str) -> dict[str, Any]:
    """As `values`, for the code that a config has in a role."""
    return values(getattr(config, role), getattr(config, f"{role}_settings"), role)


def with_code_defaults(config: Any) -> Any:
    """Returns a config in which every setting of the user's code is spelled out."""
    return dataclasses.replace(
        config, **{f"{role}_settings": values_in(config, role) for role in user_code.ROLES}
    )


def with_values(config: Any, given: Mapping[str, Any]) -> Any:
    """Returns a config with further settings of its code, which are given by names such as `model.width`."""
    for flag, value in given.items():
        role, _, name = flag.partition(".")
        earlier = getattr(config, f"{role}_settings") or ()
        config = dataclasses.replace(config, **{f"{role}_settings": (*earlier, _pair(name, value))})
    return config


def unknown_setting(flag: str, known: Iterable[str]) -> InputError:
    """Returns the error for a setting such as `model.width` that the code does not have."""
    if known := list(known):
        return unknown("setting", flag, known)
    return InputError(
        f"The {flag.partition('.')[0]} has no settings of its own, so it has no use for {flag}. Leave it out."
    )


@functools.cache
def _declared(code: Any, role: str) -> dict[str, settings.Declaration]:
    function, title = code.__init__ if role == "model" else code, getattr(code, "__name__", role)
    parameters = list(inspect.signature(function).parameters.values())[role == "model" :]
    positional, supplied = _POSITIONAL[role], SUPPLIED.get(role, ())
    example = f"{title}({', '.join(positional)}, *, size: int = 32)"
    leading = parameters[: len(positional)]
    if sum(each.kind <= each.POSITIONAL_OR_KEYWORD and each.name not in supplied for each in leading) < len(
        positional
    ):
        wanted = "the number of input features" if role == "model" else " and ".join(positional)
        raise InputError(f"{title} must take {wanted} first:\n  {example}")
    declarations = {}
    for parameter in parameters[len(positional) :]:
        if parameter.name in supplied or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        annotation, default = _annotation(parameter, function), parameter.default
        if kind := _flag_type(settings.first_option(annotation), default):
            optional = default is None or types.NoneType in typing.get_args(annotation)
            field: Any = dataclasses.field(metadata={"optional": optional, "preset": default})
            field.name = f"{role}.{parameter.name}"
            declarations[field.name] = field, kind
        elif default is parameter.empty:
            raise InputError(
                f"harjax has no value for the argument {parameter.name} of {title}. Give it a default:\n  {example}"
            )
    return declarations


def _annotation(parameter: inspect.Parameter, function: Any) -> Any:
    """Resolves one annotation by itself, since another may name a type that only a type checker imports."""
    alone = types.SimpleNamespace(__annotations__={"value": parameter.annotation})
    try:
        return typing.get_type_hints(alone, getattr(function, "__globals__", {}))["value"]
    except (NameError, TypeError):
        return parameter.empty


def _flag_type(kind: Any, default: Any) -> Any:
    """Returns None for an argument that no flag could give, such as a function. That argument keeps its default."""
    if isinstance(default, tuple | list) or typing.get_origin(kind) in (tuple, list):
        item = next(iter(typing.get_args(kind) or map(type, default or ())), None)
        return types.GenericAlias(tuple, (item, ...)) if item in _SCALARS else None
    if typing.get_origin(kind) is Literal or kind in _SCALARS:
        return kind
    return type(default) if type(default) in _SCALARS else None
