"""Declares a dataclass's settings as absl flags, and parses them."""

import difflib
import itertools
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

from absl import flags

from harjax.config import settings, user_code
from harjax.errors import InputError


class Given(NamedTuple):
    """Asks `parse` for a dict of the flags that were given, in place of an instance of the dataclass."""

    group: type


def class_of(group: type | Given) -> type:
    return group.group if isinstance(group, Given) else group


def offered(*groups: type | Given) -> dict[str, settings.Declaration]:
    """Returns the settings of some dataclasses that are flags, by name."""
    return {
        name: declaration
        for group in map(class_of, groups)
        for name, declaration in settings.declared(group).items()
        if name not in getattr(group, "NOT_FLAGS", ())
    }


def groups_of(command: ModuleType, arguments: Sequence[str]) -> Sequence[type | Given]:
    """Returns a command's `FLAGS`, or the ones that its `FLAGS_WITH` lists for a flag that is given."""
    for switch, groups in getattr(command, "FLAGS_WITH", {}).items():
        given = set(map(_flag_name, _with_flag_files(arguments)))
        if switch in given:
            return groups
        if stray := offered(*groups).keys() - offered(*command.FLAGS) & given:
            raise InputError(f"--{min(stray)} goes with --{switch}. Give that too, or leave it out.")
    return command.FLAGS


def _flag_name(argument: str) -> str:
    """Returns `units` for `--units=3`, and nothing for an argument that is no flag."""
    return "".join(re.findall("^--?([^=]*)", argument))


def _with_flag_files(arguments: Sequence[str]) -> list[str]:
    """Puts the content of each `--flagfile` in its place."""
    try:
        return flags.FlagValues().read_flags_from_files(list(arguments))
    except flags.Error as error:
        raise InputError(str(error)) from None


def parse(groups: Sequence[type | Given], arguments: Sequence[str]) -> list[Any]:
    """Returns one instance of each dataclass, from flags named after their fields.

    A field's metadata may mark it `required`, `repeated`, `bare` if it takes the arguments that are no flags, or
    `may_be_bare` if its value may be left out.
    """
    declared, values, arguments = offered(*groups), flags.FlagValues(), _with_flag_files(arguments)
    for name, (field, kind) in declared.items():
        define: Any = flags.DEFINE_multi_string if "repeated" in field.metadata else flags.DEFINE_string
        (flags.DEFINE_boolean if kind is bool else define)(name, None, "", flag_values=values)
        if "may_be_bare" in field.metadata:  # Or it would take the next flag for its value.
            arguments = [
                f"{argument}=" if argument == f"--{name}" and _flag_name(following) else argument
                for argument, following in itertools.pairwise([*arguments, "--end"])
            ]
    try:
        _, *others = values(["harjax", *arguments], known_only=True)
    except flags.Error as error:
        raise InputError(str(error)) from None
    given = {}
    for name, (field, _) in declared.items():
        if "bare" in field.metadata:
            values[name].parse(list(itertools.filterfalse(_flag_name, others)))
            others = list(filter(_flag_name, others))
        if (value := values[name].value) is not None:
            if f"{name}_settings" in declared:  # It may name code. Beside --checkpoint, --model stays a path.
                value = user_code.reference_to(value, name)
            given[name] = settings.convert_declared(declared[name], value)
    for argument in others:
        # Only the user's code can declare a flag such as `--model.width=32`, so it is kept as text.
        role, _, pair = argument.removeprefix("--").partition(".")
        if not (_flag_name(argument) and "=" in pair and (name := f"{role}_settings") in declared):
            raise InputError(_why_refused(argument, list(declared)))
        given[name] = (*given.get(name, ()), pair)
    for name, (field, _) in declared.items():
        if "required" in field.metadata and not given.get(name):
            raise InputError(f"--{name} is required. {field.metadata['help']}")
    return [
        (dict if isinstance(group, Given) else group)(
            **{name: given[name] for name in offered(group) if name in given}
        )
        for group in groups
    ]


def _why_refused(argument: str, known: list[str]) -> str:
    if not (name := _flag_name(argument)):
        return f"Unexpected argument {argument!r}. Write flags as --name=value, and lists without spaces."
    if "." in name and "=" not in argument:
        return f"{argument} needs a value. Write it as {argument}=VALUE."
    if nearest := difflib.get_close_matches(name.replace("-", "_"), known, n=1):
        return f"Unknown flag --{name}. Did you mean --{nearest[0]}?"
    hint = f" A setting of your own network is --model.{name}." if "model_settings" in known else ""
    return f"Unknown flag --{name}. --helpfull lists the flags.{hint}"
