"""Describes the public interface as JSON. Run as a script in a release, it writes that release's pin."""

import dataclasses
import functools
import importlib
import inspect
import json
import typing

import harjax
from harjax.cli import main

# What the docs show of datasets_builders.
PATHS = (
    "datasets_builders.errors.InputError",
    "datasets_builders.options.ReadOptions",
    "datasets_builders.prepared.load",
    "datasets_builders.simulation.shl_challenge.write_challenge",
    *(
        f"datasets_builders.builders.{name}"
        for name in ("Hapt", "Nmha", "Recordings", "Shl", "UciHar", "Unimib", "Wisdm")
    ),
)


def parameters(function):
    """Each parameter's place if it can be passed by place, and whether it must be passed."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        found[each.name] = {"required": each.default is each.empty and not variadic}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            found[each.name]["place"] = place
    return found


def _is_ours(owner):
    return owner.__module__.startswith(("harjax", "datasets_builders"))


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return [str(choice) for choice in typing.get_args(hint)]
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    found = {"bases": [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]}
    if issubclass(value, BaseException):
        return found
    members = {}
    for owner in filter(_is_ours, value.__mro__):
        for name in vars(owner):
            member = getattr(value, name, None)
            if name.startswith("_") or name.isupper():
                continue
            if isinstance(member, property | functools.cached_property):
                members[name] = {}
            elif inspect.isroutine(member):
                members[name] = describe(member)
    if dataclasses.is_dataclass(value):
        for name, hint in typing.get_type_hints(value).items():
            members[name] = {"choices": _choices(hint)} if _choices(hint) else {}
    members |= {name: {"place": place} for place, name in enumerate(getattr(value, "_fields", ()))}
    return found | {"parameters": parameters(value), "members": members}


def flags(command):
    found = {}
    for wanted in importlib.import_module(f"harjax.cli.commands.{command}").FLAGS:
        group = getattr(wanted, "group", wanted)
        hints = typing.get_type_hints(group)
        for field in dataclasses.fields(group):
            if field.name not in getattr(group, "NOT_FLAGS", ()):
                found[field.name] = {"required": bool(field.metadata.get("required"))}
                if choices := _choices(hints[field.name]):
                    found[field.name]["choices"] = choices
                if hints[field.name] is bool:
                    found[field.name]["switch"] = True
    return found


def _returned():
    """The classes that users meet only as what a public function returns."""
    answers = typing.get_type_hints(harjax.StreamingPredictor.push)["return"]
    timeline = typing.get_type_hints(harjax.predict)["return"]
    return {
        "StreamingPredictor.push": typing.get_args(answers)[0],
        "predict": timeline,
        "predict.segments": typing.get_args(typing.get_type_hints(timeline)["segments"])[0],
        "Windows.schema": typing.get_type_hints(harjax.Windows)["schema"],
    }


def _at(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def interface():
    from datasets_builders.prepared import catalogue
    from harjax.cli.commands.experiment import _built_in
    from harjax.config.recipes import RECIPES

    return {
        "exports": {name: describe(getattr(harjax, name)) for name in harjax.__all__},
        "returned": {name: describe(kind)["members"] for name, kind in _returned().items()},
        "paths": {path: describe(_at(path)) for path in PATHS},
        "commands": {command: {"parameters": flags(command)} for command in main.COMMANDS},
        "models": {name: sorted(recipe) for name, recipe in RECIPES.items()},
        "datasets": [entry.name for entry in catalogue()],
        "experiments": sorted(_built_in()),
    }


if __name__ == "__main__":
    sections = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in interface().items())
    print("{\n" + ",\n".join(sections) + "\n}")
