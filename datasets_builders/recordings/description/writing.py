"""The lines of a study.toml."""

import json
import re
import textwrap
from typing import Any

from datasets_builders.reading.names import printable
from datasets_builders.recordings.description.study_file import PAIR_KEYS


def comment(text: str) -> list[str]:
    """Returns text as lines of comment."""
    return [
        f"# {line}"
        for line in textwrap.wrap(_plain(text), 110, break_long_words=False, break_on_hyphens=False)
    ]


def _plain(text: str) -> str:
    return printable(" ".join(text.split())).encode(errors="replace").decode()


def entry(key: str, value: Any, remark: str = "") -> str:
    """Returns the line of one setting."""
    if key in PAIR_KEYS:
        cells = (_pair(*map(str.strip, pair.partition("=")[::2])) for pair in value)
        written = f"{{ {', '.join(cells)} }}"
    else:
        written = _toml(value)
    return f"{key} = {written}" + f"  # {_plain(remark)}" * bool(remark)


def _pair(name: str, text: str) -> str:
    key = name if re.fullmatch("[A-Za-z0-9_]+", name) else _toml(name)
    return f"{key} = {text if re.fullmatch('[1-9][0-9]*', text) else _toml(text)}"


def _toml(value: Any) -> str:
    """JSON writes text, numbers and lists as TOML does."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()
