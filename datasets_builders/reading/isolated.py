"""Has a file decoded in another process, within a limit on memory. One such process serves all files."""

import atexit
import contextlib
import errno
import functools
import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Literal

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, growth_limit
from datasets_builders.reading.containers import too_large

_ONE_AT_A_TIME = threading.Lock()


def decoded(file: File, decoder: Literal["device", "matlab"]) -> dict[str, np.ndarray]:
    """Returns a file's arrays by name."""
    with tempfile.TemporaryDirectory(prefix="datasets_builders-") as scratch, _ONE_AT_A_TIME:
        copy, output = Path(scratch, f"input{file.path.suffix.lower()}"), Path(scratch, "output.npz")
        with copy.open("wb") as stream:
            stream.writelines(file.blocks())
        if fault := _ask([decoder, str(copy), str(output), growth_limit(file.size)]):
            raise _explained(file, *fault)
        with np.load(output) as arrays:
            return {name: arrays[f"arr_{at}"] for at, name in enumerate(arrays["arr_0"].tolist(), 1)}


@functools.cache
def _process() -> subprocess.Popen:
    process = subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("decoder_process.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread would take address space.
    )
    atexit.register(_stop, process)
    return process


def _stop(process: subprocess.Popen) -> None:
    _process.cache_clear()
    process.kill()
    with contextlib.suppress(OSError, ValueError):
        process.communicate()


def _ask(request: list) -> list | None:
    if _process().poll() is not None:
        _stop(_process())
    process, reply = _process(), ""
    assert process.stdin and process.stdout
    try:
        print(json.dumps(request), file=process.stdin, flush=True)
        reply = process.stdout.readline()
    finally:
        if not reply:
            _stop(process)
    return json.loads(reply) if reply else ["Crash", "its decoder crashed, or ran out of memory", None]


def _explained(file: File, kind: str, message: str, number: int | None) -> Exception:
    if kind == "MemoryError":
        return too_large(file)
    if "v7.3" in message:
        return InputError(f"{file} is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    if number in (errno.ENOSPC, errno.EDQUOT):  # The disk, not the file.
        return OSError(number, message)
    return InputError(
        f"{file} is truncated or damaged ({(message or kind).splitlines()[0][:100]!r}). Get a new copy."
    )
