"""Recognises the files that harjax wrote outside a workdir. No command replaces any other file.

Each kind of output has a mark in its content, so it is still recognised after a copy or on another machine.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from harjax.errors import InputError

# The first line of a text file that has no header of its own.
TEXT_MARK = "// Written by harjax\n"

_MARKS = {
    ".csv": rb"\A(start_s,end_s,activity,confidence|(recording,)?activity,seconds,share)(,\w+)*\n",
    ".html": rb'<meta name="generator" content="harjax inspect">',
    ".json": rb'\A{\n  "format_version": \d+,\n  "model": ',
    ".onnx": rb"\A\x08.\x12\x06harjax",  # The model's producer.
    ".png": rb"tEXtSoftware\x00harjax",
    ".stablehlo": rb"harjax_probabilities",  # The function's name, which follows the weights.
    ".toml": rb"\A# A description of this study for harjax",
    ".txt": rb"\A" + TEXT_MARK.encode(),
}
_HEAD_BYTES = 4096


def is_own(path: Path) -> bool:
    """Whether there is a file at `path` that harjax wrote."""
    if (suffix := path.suffix.lower()) not in _MARKS or not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.search(_MARKS[suffix], file.read(-1 if suffix == ".stablehlo" else _HEAD_BYTES)))


def refuse_to_replace(paths: Iterable[Path], overwrite: bool, flag: str = "--output") -> None:
    """Refuses to replace a file that harjax did not write, and without `overwrite` one that it did."""
    for path in paths:
        if path.exists() and not is_own(path):
            raise InputError(
                f"{path} is not a file that harjax wrote, so harjax will not replace it. "
                f"Choose another {flag}, or move it."
            )
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another {flag}, or pass --overwrite.")
