"""Declares settings as dataclass fields, and converts their values. Flags and Python share this."""

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from datasets_builders.errors import unknown
from datasets_builders.options import converted, setting
from harjax.config import user_code

Group = TypeVar("Group")
# A setting's field, and its type without any `| None`.
Declaration = tuple[dataclasses.Field, Any]


class DefaultText(str):
    """A default value. Its type tells it from the same text given by a user."""


class LoadedCheckpoint(str):
    """Stands for a `harjax.Model` where a setting takes a checkpoint's path. Its text is the checksum."""

    checkpoint: Any


def by_model(help: str, usual: Any = None, **limits: float) -> Any:
    """Declares a setting whose default depends on the model. It is `None` in a config until that is resolved.

    `usual` is the default of every network whose recipe has no other.
    """
    return setting(None, help, **limits, by_model=True, usual=usual)


def first_option(kind: Any) -> Any:
    """Returns `int` for `int | None`, and any type that is no union as it is."""
    is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
    return (
        next(option for option in typing.get_args(kind) if option is not types.NoneType) if is_union else kind
    )


def _declared(group: Any) -> dict[str, Declaration]:
    return {field.name: (field, first_option(field.type)) for field in dataclasses.fields(group)}


# Returns the settings of a dataclass, by name.
declared: Callable[[type], dict[str, Declaration]] = functools.cache(_declared)


def convert(group: type, name: str, value: Any) -> Any:
    """As `convert_declared`, for a setting of a dataclass."""
    if name not in declared(group):
        raise unknown("setting", name, declared(group))
    return convert_declared(declared(group)[name], value)


def convert_declared(declaration: Declaration, value: Any) -> Any:
    """Returns a value, which may be a flag's text, as the declared type.

    Raises:
        InputError: If it is of another kind, or outside the setting's choices or limits.
    """
    field, kind = declaration
    is_code = "code" in field.metadata and user_code.is_custom(value)
    if value is field.default or is_code or isinstance(value, DefaultText):
        return value
    if field.name == "init" and hasattr(value, "checkpoint"):
        loaded = LoadedCheckpoint(f"checkpoint@{value.checkpoint.identity[:12]}")
        loaded.checkpoint = value.checkpoint
        return loaded
    if typing.get_origin(kind) is not tuple:
        return converted(field, kind, value)
    if isinstance(value, str):
        value = [item.strip() for item in value.split(",") if item.strip()]
    items = value if isinstance(value, Iterable) else [value]
    return tuple(converted(field, typing.get_args(kind)[0], item) for item in items)


def check(config: Any) -> None:
    """Converts and checks every field of a frozen dataclass in place. Call it in `__post_init__`."""
    for name, declaration in declared(type(config)).items():
        object.__setattr__(config, name, convert_declared(declaration, getattr(config, name)))


def project(config: Any, group: type[Group]) -> Group:
    """Returns the part of a config that its base class `group` declares."""
    return group(**{name: getattr(config, name) for name in declared(group)})


def from_json(group: type[Group], stored: Mapping[str, Any]) -> Group:
    """Rebuilds stored settings. A setting that was added since takes its default."""
    user_code.refuse_stored_files(stored)
    return group(**{name: stored[name] for name in declared(group) if name in stored})


def given(config: Any) -> dict[str, Any]:
    """Returns the settings that differ from their declared defaults."""
    fields = declared(type(config))
    return {name: value for name, value in vars(config).items() if value != fields[name][0].default}


def as_text(value: Any) -> str:
    """Writes a value as its flag takes it."""
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def as_flags(values: Mapping[str, Any]) -> str:
    """Writes settings as flags. Those without a value are left out, except `--init=none`, which is a choice."""
    return " ".join(
        f"--{name}={as_text('none' if value is None else value)}"
        for name, value in values.items()
        if value is not None or name == "init"
    )
