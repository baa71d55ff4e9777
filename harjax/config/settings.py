"""Checks and parses settings from their declarations, for flags and Python alike."""

import dataclasses
import functools
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from datasets_builders.errors import unknown
from datasets_builders.options import converted
from harjax.config import user_code

Group = TypeVar("Group")
# A setting's field, and its type less any `| None`.
Declaration = tuple[dataclasses.Field, Any]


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
    return value if kind is str and isinstance(value, Unchosen) else converted(field, kind, value)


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
