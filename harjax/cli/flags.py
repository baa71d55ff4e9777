"""Declares a dataclass's settings as absl flags, and parses them."""

import dataclasses
import difflib
import typing
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from absl import flags

from harjax.config import settings, user_code
from harjax.errors import InputError


class Given(typing.NamedTuple):
    """Asks for the flags of a dataclass that were given, as a dict, rather than for an instance."""

    group: type


def class_of(wanted: type | Given) -> type:
    return wanted.group if isinstance(wanted, Given) else wanted


def offered(group: type) -> dict[str, tuple[dataclasses.Field, Any]]:
    hidden = getattr(group, "NOT_FLAGS", ())
    return {name: declaration for name, declaration in settings.declared(group).items() if name not in hidden}


def groups_of(command: ModuleType, arguments: Sequence[str]) -> Sequence[type | Given]:
    """Returns a command's `FLAGS`, unless a flag is given that has others in its `FLAGS_WITH`."""
    given = {
        argument.lstrip("-").partition("=")[0] for argument in _expanded(arguments) if argument[:1] == "-"
    }
    for switch, groups in getattr(command, "FLAGS_WITH", {}).items():
        if switch in given:
            return groups
        if stray := given & _names(groups) - _names(command.FLAGS):
            raise InputError(f"--{min(stray)} goes with --{switch}. Give that too, or leave it out.")
    return command.FLAGS


def _names(groups: Sequence[type | Given]) -> set[str]:
    return {name for group in groups for name in offered(class_of(group))}


def _expanded(arguments: Sequence[str]) -> list[str]:
    """Puts the content of each `--flagfile` in its place."""
    try:
        return flags.FlagValues().read_flags_from_files(list(arguments))
    except flags.Error as error:
        raise InputError(str(error)) from None


def parse(groups: Sequence[type | Given], arguments: Sequence[str]) -> list[Any]:
    """Returns one instance of each dataclass, from flags named after their fields."""
    values = flags.FlagValues()
    for group in map(class_of, groups):
        for name, (field, kind) in offered(group).items():
            if kind is bool:
                flags.DEFINE_boolean(name, None, field.metadata["help"], flag_values=values)
            elif field.metadata.get("repeated"):
                flags.DEFINE_multi_string(name, None, field.metadata["help"], flag_values=values)
            else:
                flags.DEFINE_string(name, None, field.metadata["help"], flag_values=values)
    try:
        arguments, own = _without_own_settings(values, arguments)
        _, *strays = values(["harjax", *_with_empty_values(groups, arguments)])
    except flags.UnrecognizedFlagError as error:
        nearest = difflib.get_close_matches(error.flagname.replace("-", "_"), list(values), n=1)
        hint = f"Did you mean --{nearest[0]}?" if nearest else "--helpfull lists the flags."
        if not nearest and "model_settings" in values:
            hint += f" A setting of your own network is --model.{error.flagname}."
        raise InputError(f"Unknown flag --{error.flagname}. {hint}") from None
    except flags.Error as error:
        raise InputError(str(error)) from None
    declared = {name: field for group in groups for name, (field, _) in offered(class_of(group)).items()}
    if bare := next((name for name, field in declared.items() if field.metadata.get("bare")), None):
        values[bare].parse(strays)
    elif strays:
        raise InputError(
            f"Unexpected argument {strays[0]!r}. Write flags as --name=value, and lists without spaces."
        )
    built = []
    for wanted in groups:
        group = class_of(wanted)
        given = {name: values[name].value for name in offered(group) if values[name].present}
        for name, (field, _) in settings.declared(group).items():
            if field.metadata.get("required") and not given.get(name):
                raise InputError(f"--{name} is required. {field.metadata['help']}")
        if "loss" in offered(group):  # Elsewhere, --model goes with --checkpoint, and stays a path.
            given |= {
                role: user_code.reference_to(given[role], role) for role in user_code.ROLES if role in given
            }
        given = {name: settings.convert(group, name, value) for name, value in given.items()}
        for role, pair in own:
            if (name := f"{role}_settings") in offered(group):
                given[name] = (*(given.get(name) or ()), pair)
        built.append(given if isinstance(wanted, Given) else group(**given))
    return built


def _with_empty_values(groups: Sequence[type | Given], arguments: Sequence[str]) -> list[str]:
    """Keeps a flag whose value may be left out from taking the next flag for it."""
    fields = [field for group in groups for field, _ in offered(class_of(group)).values()]
    bare = {f"--{field.name}" for field in fields if field.metadata.get("may_be_bare")}
    following = [*arguments[1:], "-"]
    return [
        f"{own}=" if own in bare and after.startswith("-") else own
        for own, after in zip(arguments, following, strict=False)
    ]


def _without_own_settings(
    values: flags.FlagValues, arguments: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    """Sets apart flags such as `--model.width=32`, which only the code can declare, as `model` and `width=32`."""
    starts = tuple(f"--{role}." for role in user_code.ROLES if f"{role}_settings" in values)
    arguments = _expanded(arguments)
    own = [argument for argument in arguments if argument.startswith(starts)]
    if bare := [flag for flag in own if "=" not in flag]:
        raise InputError(f"{bare[0]} needs a value. Write it as {bare[0]}=VALUE.")
    others = [argument for argument in arguments if argument not in own]
    return others, [flag.removeprefix("--").split(".", 1) for flag in own]
