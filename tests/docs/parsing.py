"""Checks a command without running it, by the parser that would read it."""

import argparse
import importlib
import importlib.util
import re
import runpy
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path
from unittest import mock

from harjax.cli import flags
from harjax.cli.main import COMMANDS
from harjax.config import code_settings, settings
from harjax.sweeps import grid, space
from tests.docs.pages import ROOT

OPERATORS = ("|", "&", "&&", ";", ">")


class Parsed(BaseException):
    """Ends a script once it has read its flags."""


def harjax_arguments(words):
    """Returns what follows `harjax` in a command, even within another such as `srun` or `ssh --command=`."""
    if "harjax" in words and (words[0] == "harjax" or set(words) & set(COMMANDS)):
        return list(takewhile(lambda word: word not in OPERATORS, words[words.index("harjax") + 1 :]))
    quoted = [word[word.index("harjax ") :] for word in words if "harjax " in word]
    return harjax_arguments(shlex.split(quoted[0])) if quoted else None


def benchmark_of(words):
    """Returns the module and the flags of a command such as `python -m benchmarks.steps`."""
    found = re.match(r"python3? (?:-m )?(benchmarks[./][\w./]+?)(?:\.py)?(?: |$)", " ".join(words))
    return found and (found[1].replace("/", "."), words[3 if words[1] == "-m" else 2 :])


def check(words):
    if (arguments := harjax_arguments(words)) is not None:
        _check_harjax(arguments)
    elif benchmark := benchmark_of(words):
        _check_benchmark(*benchmark)
    elif words[0] == "make":
        targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
        assert {word for word in words[1:] if "=" not in word} <= set(targets), "There is no such target."
    elif words[0] == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        named = ",".join(re.findall(r"\.\[(.+?)\]", " ".join(words)))
        assert set(filter(None, named.split(","))) <= set(extras), "There is no such extra."


def _check_harjax(arguments):
    name, *rest = arguments
    if name in ("--help", "--version") or (name in COMMANDS and rest == ["--help"]):
        return
    assert name in COMMANDS, "There is no such command."
    groups = flags.groups_of(importlib.import_module(f"harjax.cli.commands.{name}"), rest)
    if not groups:
        assert not rest, "It takes no flags."
        return
    first, *_ = (
        group.group(**given) if isinstance(group, flags.Given) else given
        for group, given in zip(groups, flags.parse(groups, rest), strict=True)
    )
    varied = [*grid.parse(getattr(first, "grid", ())), *space.parse(getattr(first, "search", ()))]
    ours = {setting for setting in varied if not setting.startswith(code_settings.PREFIXES)}
    assert ours <= settings.declared(flags.class_of(groups[-1])).keys(), "There is no such setting."
    if name == "experiment" and first.experiment and not first.experiment.endswith(".py"):
        place = ROOT / "experiments" / first.experiment
        assert place.is_dir() or place.with_suffix(".py").exists(), "There is no such experiment."


def _check_benchmark(module, arguments):
    source = Path(importlib.util.find_spec(module).origin)
    source = source.with_name("__main__.py") if source.name == "__init__.py" else source
    if not re.search(r"parse_(args|with_avx2)\(", source.read_text()):
        assert not arguments, "It takes no flags."
        return
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser, arguments)
        raise Parsed

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop):
            runpy.run_path(str(source), run_name="__main__")
    except Parsed:
        return
    except SystemExit as refusal:
        raise AssertionError("The benchmark refuses these flags.") from refusal
