"""Lists a config's settings in the API reference, with the words that `--help` has for their flags."""

from typing import Any

import griffe

import harjax
from harjax.cli.help import explain
from harjax.config import settings


class SettingsTables(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if not (cls.name.endswith("Config") and cls.name in dir(harjax) and cls.docstring):
            return
        group = getattr(harjax, cls.name)
        rows = [
            f"| `{name}` | {_meaning(group, name)} |"
            for name in settings.declared(group)
            if name not in getattr(group, "NOT_FLAGS", ())
        ]
        table = "\n".join(["| Setting | Meaning, and [default] |", "|---|---|", *rows])
        cls.docstring.value += f"\n\n{table}"
        cls.bases, cls.decorators = [], []  # Or its signature would list them all again.


def _meaning(group: type, name: str) -> str:
    return explain(group, name).replace("*", r"\*").replace("[", r"\[").replace("|", r"\|")
