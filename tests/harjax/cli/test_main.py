import dataclasses
import importlib
import re
import shlex
import subprocess
import sys
from unittest import mock

import pytest

from harjax.cli.flags import parse
from harjax.cli.main import COMMANDS, main

pytestmark = pytest.mark.usefixtures("restore_logging")


def test_help_lists_a_commands_own_flags_and_imports_nothing_heavy():
    script = f"""
import sys
from harjax.cli.main import main
assert main(["--help"]) == 0 and all(main([command, "--help"]) == 0 for command in {list(COMMANDS)})
assert not {{"jax", "numpy", "tensorflow_datasets"}} & set(sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    pages = {page.split()[0]: page for page in output.split("Usage: harjax ")[1:]}
    assert "--grid" in pages["sweep"]
    assert "--grid" not in pages["train"]
    assert "--units" not in pages["datasets"]


def flags_of(command):
    groups = [
        getattr(each, "group", each)
        for each in importlib.import_module(f"harjax.cli.commands.{command}").FLAGS
    ]
    return {
        field.name
        for group in groups
        for field in dataclasses.fields(group)
        if field.name not in getattr(group, "NOT_FLAGS", ())
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_and_has_an_example_and_helpfull_has_every_flag(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    short, full = (main([command, flag]) or capsys.readouterr().out for flag in ("--help", "--helpfull"))
    assert len(short.splitlines()) <= 80
    assert sorted(re.findall(r"^  --(\w+)", full, re.MULTILINE)) == sorted(flags_of(command))
    example = shlex.split(short.partition("Example:")[2].splitlines()[1])
    assert example[:2] == ["harjax", command]
    parse(importlib.import_module(f"harjax.cli.commands.{command}").FLAGS, example[2:])
    for section in full.split("\n\n")[2:]:
        assert section.splitlines()[0].endswith(":")


@pytest.mark.parametrize("kind", [ZeroDivisionError, FileNotFoundError])
def test_an_error_in_a_users_code_is_its_place_and_its_message(kind, monkeypatch, capsys):
    error = kind("no luck")
    error.add_note("In your hook, at mine.py:3.")
    monkeypatch.setattr("harjax.export", mock.Mock(side_effect=error))
    if kind is ZeroDivisionError:  # Without the mark it is a bug of ours, and keeps its traceback.
        with pytest.raises(kind):
            main(["export", "--checkpoint=a"])
    error.harjax_user_code = True
    assert main(["export", "--checkpoint=a"]) == 2
    assert capsys.readouterr().err == f"harjax: In your hook, at mine.py:3.\n{kind.__name__}: no luck\n"
