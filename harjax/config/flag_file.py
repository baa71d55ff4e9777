"""Writes settings as a file for `--flagfile`."""

import os
from collections.abc import Mapping
from typing import Any

from harjax.config import settings, user_code

HEADING = "# To repeat this: harjax"
# These differ among the processes of one job.
_OF_ONE_PROCESS = ("coordinator", "num_processes", "process_id")


def flag_file(command: str, flags: Mapping[str, Any]) -> str:
    """Returns a flag a line. A list is a flag that is repeated.

    A class or function from Python keeps its reference, which `--flagfile` refuses unless a later flag replaces it.
    Any other object becomes a comment.
    """
    lines = [f"{HEADING} {command} --flagfile=THIS_FILE --workdir=NEW_FOLDER"]
    for name, values in flags.items():
        if values is not None and name not in _OF_ONE_PROCESS:
            lines += [_line(name, value) for value in (values if isinstance(values, list) else [values])]
    return "\n".join(lines) + "\n"


def _line(name: str, value: Any) -> str:
    value = user_code.as_given(value)
    if (
        isinstance(value, str | int | float | tuple | os.PathLike)
        and (text := settings.as_text(value)).isprintable()
    ):
        return f"--{name}={text}"
    return f"# {name} was given in Python, and no flag can stand for it."
