"""Tries a kernel on a network's layers, and remembers the verdicts that would be the same next time.

Those are its time, a wrong result, and a fault of the chip or a crash while it ran. A lack of memory, a compiler
that is missing and a signal from outside say nothing about the kernel.
"""

import contextlib
import faulthandler
import functools
import hashlib
import json
import logging
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jax

from datasets_builders.storage import locks
from harjax import kernels
from harjax.config.folders import cache_folder
from harjax.hardware import memory, software
from harjax.kernels import Layer, trial
from harjax.kernels.options import Options
from harjax.storage.files import write_json

log = logging.getLogger(__name__)

# How a GPU's driver and a TPU's say that a program went astray on the chip.
_ASTRAY = re.compile(
    r"illegal.(address|instruction|memory)|misaligned.address|launch.fail|core halted", re.IGNORECASE
)
# A process has one handler of crashes.
_ONE_AT_A_TIME = threading.Lock()


class Verdict(NamedTuple):
    """The times of a kernel and of the scan, or else what went wrong. `path` remembers it, if it will hold."""

    seconds: float = 0.0
    scan_seconds: float = 0.0
    fault: str | None = None
    path: Path | None = None


class Trials:
    """The trials of one stack on one device. Nothing runs until a verdict is missing from the cache."""

    def __init__(self, layers: Sequence[Layer], members: int, scan: Options, device: jax.Device) -> None:
        self._layers, self._members, self._scan, self._device = trial.sample_of(layers), members, scan, device

    def verdict(self, options: Options) -> Verdict:
        """Never raises an error of the kernel's."""
        path = self._path(options)
        crash = path.with_suffix(".crash")
        with _ONE_AT_A_TIME, contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):  # Without a cache, every run makes the trial.
                held.enter_context(locks.held(path.with_suffix(".lock"), wait=True))
            with contextlib.suppress(OSError):
                if crash.stat().st_size:
                    return Verdict(fault="it crashed the process that last tried it", path=crash)
            with contextlib.suppress(OSError, ValueError, TypeError):
                return Verdict(**json.loads(path.read_text()), path=path)
            log.info(
                "Checking the %s kernel against the scan on %s. This happens once for each shape of network.",
                options.kernel,
                self._device.device_kind,
            )
            found = self._try(options, path, crash)
            if found.path:
                with contextlib.suppress(OSError):
                    write_json(
                        path, {name: getattr(found, name) for name in ("seconds", "scan_seconds", "fault")}
                    )
            return found

    @functools.cached_property
    def _trial(self) -> trial.Trial:
        return trial.Trial(self._layers, self._members, self._scan, self._device)

    def _try(self, options: Options, path: Path, crash: Path) -> Verdict:
        try:
            ready = self._trial
        except Exception as error:  # Compilers and drivers fail in many ways, and none may end the run.
            return Verdict(fault=f"the scan that it is held against failed: {describe(error)}")
        try:
            with _crashes_written_to(crash):
                measured = ready.measure(options)
        except Exception as error:
            return Verdict(fault=describe(error), path=path if _ASTRAY.search(str(error)) else None)
        if not measured.agrees:
            return Verdict(
                fault=f"it differs from the scan by {measured.error:.2g} of the result's size", path=path
            )
        return Verdict(measured.seconds, ready.scan_seconds, path=path)

    def _path(self, options: Options) -> Path:
        chip = self._device.device_kind, self._device.client.platform_version
        identity = json.dumps(
            [_source_digest(), software.versions(), chip, self._layers, self._members, options]
        )
        return cache_folder() / "kernels" / f"{hashlib.sha256(identity.encode()).hexdigest()[:16]}.json"


def describe(error: Exception) -> str:
    """Says in a line why a kernel did not run."""
    if isinstance(error, ImportError) and error.name:
        return f"{error.name} is missing or too old, which the `cuda13` or `cuda` extra mends"
    cause = "it ran out of memory" if memory.is_out_of_memory(error) else "it could not be built or run"
    return f"{cause} ({(str(error) or type(error).__name__).splitlines()[0][:200]})"


@contextlib.contextmanager
def _crashes_written_to(path: Path) -> Iterator[None]:
    """A segmentation fault or an abort leaves its traceback in the file. SIGTERM and SIGKILL leave it empty."""

    def write_to_stderr_again() -> None:
        with contextlib.suppress(OSError, ValueError, AttributeError, RuntimeError):  # It may be closed.
            faulthandler.enable(sys.__stderr__ or sys.stderr)

    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):
            file = undo.enter_context(path.open("w"))
            undo.callback(path.unlink, missing_ok=True)
            if faulthandler.is_enabled():
                undo.callback(write_to_stderr_again)
            undo.callback(faulthandler.disable)
            faulthandler.enable(file)
        yield


@functools.cache
def _source_digest() -> str:
    """A kernel may be mended between two releases."""
    sources = sorted(Path(kernels.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
