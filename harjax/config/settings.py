"""Checks and parses settings from their declarations, for flags and Python alike."""

import dataclasses
import functools
import math
import numbers
import operator
import os
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from datasets_builders.errors import InputError, unknown
from harjax.config import user_code

Group = TypeVar("Group")
# A setting's field, and its type less any `| None`.
Declaration = tuple[dataclasses.Field, Any]

_LIMITS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


class Unchosen(str):
    """A default that can be told from the same text when a user gives it."""


@functools.cache
def declared(group: type) -> dict[str, Declaration]:
    """Maps each setting of a dataclass to its field and its type, less any `| None`."""
    hints = typing.get_type_hints(group)
    found = {}
    for field in dataclasses.fields(group):
        kind = hints[field.name]
        if typing.get_origin(kind) in (typing.Union, types.UnionType):
            kind = next(option for option in typing.get_args(kind) if option is not type(None))
        found[field.name] = field, kind
    return found


def is_list(group: type, name: str) -> bool:
    """Whether a setting takes several values."""
    return typing.get_origin(declared(group)[name][1]) is tuple


def convert(group: type, name: str, value: Any) -> Any:
    """Returns `value`, which may be a flag's text, as the declared type, or says what is wrong with it."""
    if name not in declared(group):
        raise unknown("setting", name, declared(group))
    return convert_declared(declared(group)[name], value)


def convert_declared(declaration: Declaration, value: Any) -> Any:
    """As `convert`, given the setting's declaration."""
    field, kind = declaration
    if value is None and field.default is None:
        return None
    if typing.get_origin(kind) is tuple:
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",") if item.strip()]
        items = value if isinstance(value, Iterable) else [value]
        return tuple(_scalar(field, typing.get_args(kind)[0], item) for item in items)
    return _scalar(field, kind, value)


def _scalar(field: dataclasses.Field, kind: Any, value: Any) -> Any:
    if field.metadata.get("code") and user_code.is_custom(value):
        return value
    if typing.get_origin(kind) is Literal:
        choices = {str(choice): choice for choice in typing.get_args(kind)}
        if str(value) not in choices:
            raise unknown(
                f"--{field.name}", str(value), [*choices, *["path/to/mine.py"] * ("code" in field.metadata)]
            )
        return choices[str(value)]
    if kind is str:
        if not isinstance(value, str | os.PathLike | numbers.Integral):
            raise InputError(f"--{field.name} takes text, not {value!r}.")
        return value if isinstance(value, Unchosen) else str(value)
    if kind is bool:
        if str(value).lower() not in _TRUTH:
            raise InputError(f"--{field.name} takes true or false, not {value!r}.")
        return _TRUTH[str(value).lower()]
    return _number(field, kind, value)


def _number(field: dataclasses.Field, kind: type, value: Any) -> float:
    try:
        number = kind(value)
        exact = isinstance(value, str) or number == value
        valid = exact and math.isfinite(number) and not isinstance(value, bool)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        wanted = "a whole number" if kind is int else "a finite number"
        raise InputError(f"--{field.name} takes {wanted}, not {value!r}.")
    for limit, holds in _LIMITS.items():
        if limit in field.metadata and not holds(number, field.metadata[limit]):
            bound = f"{limit.replace('_', ' ')} {field.metadata[limit]}"
            raise InputError(f"--{field.name} must be {bound}, not {value}.")
    return number


def check(settings: Any) -> None:
    """Converts and checks every field of a frozen dataclass in place; for `__post_init__`."""
    group: type = type(settings)
    for name in declared(group):
        object.__setattr__(settings, name, convert(group, name, getattr(settings, name)))


def project(settings: Any, group: type[Group]) -> Group:
    """Returns the part of `settings` that its base class `group` declares."""
    return group(**{name: getattr(settings, name) for name in declared(typing.cast(type, group))})


def from_json(group: type[Group], stored: Mapping[str, Any]) -> Group:
    """Rebuilds stored settings. Those added since they were stored take their defaults."""
    return group(**{name: stored[name] for name in declared(typing.cast(type, group)) if name in stored})


def as_text(value: Any) -> str:
    """Writes a value as its flag takes it."""
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
