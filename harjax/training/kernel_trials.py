"""Checks a kernel against the scan on a network's layers, and caches the verdicts that would be the same next time.

Those are its time, a wrong result, a fault of the chip, and a crash. Running out of memory, a missing compiler and a
signal from outside say nothing about the kernel, and so are not cached.
"""

import contextlib
import faulthandler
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

# How the drivers of GPUs and TPUs report that a program has faulted on the chip.
_CHIP_FAULT = re.compile(
    r"(?i)illegal.(address|instruction|memory)|misaligned.address|launch.fail|core halted"
)
# A process has only one crash handler.
_ONE_AT_A_TIME = threading.Lock()


class Verdict(NamedTuple):
    """The outcome of a check.

    Attributes:
        seconds: The times of the kernel and of the scan, by name. Empty if the kernel failed.
        fault: Why it failed, if it did.
        path: The file that caches the verdict, unless the next run should check again.
    """

    seconds: dict[str, float]
    fault: str | None
    path: Path | None = None


def check(options: Options, layers: Sequence[Layer], members: int, device: jax.Device) -> Verdict:
    """Returns the cached verdict on a kernel for a stack of members, or else runs it. A failure is a verdict too."""
    layers = trial.sample_of(layers)
    # The kernels' source is part of the key, since it may change between two releases.
    sources = [file.read_bytes() for file in sorted(Path(kernels.__file__).parent.rglob("*.py"))]
    chip = device.device_kind, device.client.platform_version
    key = repr((sources, software.versions(), chip, layers, members, options))
    path = cache_folder() / f"kernels/{hashlib.sha256(key.encode()).hexdigest()[:16]}.verdict"
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # Without a cache, every run checks.
            stack.enter_context(locks.held(path.with_suffix(".lock"), wait=True))
        try:
            if content := path.read_text():
                return Verdict(**json.loads(content), path=path)
        except ValueError:  # The file has a traceback in place of JSON.
            return Verdict({}, "it crashed the process that last tried it", path)
        except OSError:
            pass
        log.info(
            "Checking the %s kernel against the scan on %s. This happens once for each shape of network.",
            options.kernel,
            device.device_kind,
        )
        try:
            reference = trial.Trial(layers, members, options, device)
        except Exception as error:  # Compilers and drivers fail in many ways, and none may end the run.
            return Verdict({}, f"the scan that it is compared with failed: {describe(error)}")
        verdict = _measure(reference, options, path)
        with contextlib.suppress(OSError):
            if verdict.path:
                write_json(path, {"seconds": verdict.seconds, "fault": verdict.fault})
        return verdict


def _measure(reference: trial.Trial, options: Options, path: Path) -> Verdict:
    try:
        with _crashes_written_to(path):
            measured = reference.measure(options)
    except Exception as error:
        return Verdict({}, describe(error), path if _CHIP_FAULT.search(str(error)) else None)
    if measured.agrees:
        return Verdict({options.kernel: measured.seconds, "scan": reference.scan_seconds}, None, path)
    return Verdict({}, f"it differs from the scan by {measured.error:.2g} of the result's size", path)


def describe(error: Exception) -> str:
    """Says in a line why a kernel did not run."""
    if isinstance(error, ImportError) and error.name:
        return f"{error.name} is missing or too old; install the `cuda13` or `cuda` extra"
    cause = "it ran out of memory" if memory.is_out_of_memory(error) else "it could not be built or run"
    return f"{cause} ({(str(error) or repr(error)).splitlines()[0][:200]})"


@contextlib.contextmanager
def _crashes_written_to(path: Path) -> Iterator[None]:
    """A segmentation fault or an abort leaves its traceback in the file. SIGTERM and SIGKILL leave it empty."""
    was_enabled = faulthandler.is_enabled()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            faulthandler.enable(stack.enter_context(path.open("w")))
        try:
            yield
        finally:
            faulthandler.disable()
            with contextlib.suppress(Exception):  # Standard error may be closed.
                if was_enabled:
                    faulthandler.enable(sys.__stderr__ or sys.stderr)
