"""Tries a kernel on a network's layers once for each chip and shape, and remembers how it went."""

import collections
import contextlib
import hashlib
import importlib.metadata
import json
from pathlib import Path
from typing import NamedTuple

import jax

import harjax
from datasets_builders.storage import locks
from harjax.hardware.machine import cache_folder
from harjax.kernels import Layer, trial
from harjax.kernels.options import Options
from harjax.storage.files import write_json

_PACKAGES = ("jax", "jaxlib", "triton", "jax-triton", "libtpu", "nvidia-cudnn-cu12")
_DIED = "the process that last tried it did not survive"


class Verdict(NamedTuple):
    """The time of a step's recurrences, or else what went wrong, and the file that remembers it."""

    seconds: float
    fault: str | None
    path: Path


def verdict(
    training: list[Layer], predicting: list[Layer], members: int, options: Options, device: jax.Device
) -> Verdict:
    """Checks the layers of both kinds of batch, and times those of training."""
    identity = [harjax.__version__, _versions(), device.device_kind, training, predicting, members, options]
    path = (
        cache_folder() / "kernels" / f"{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]}.json"
    )
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):  # Without a cache, every run makes the trial.
            held.enter_context(locks.held(path.with_suffix(".lock"), wait=True))
        with contextlib.suppress(OSError, ValueError, TypeError):
            return Verdict(**json.loads(path.read_text()), path=path)
        # A kernel that takes the process down with it must not take the next one too.
        _remember(Verdict(0.0, _DIED, path))
        try:
            found = Verdict(_seconds(training, predicting, members, options, device), None, path)
        except Exception as error:  # Compilers and drivers fail in many ways, and none may end the run.
            found = Verdict(0.0, _describe(error), path)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        _remember(found)
        return found


def _seconds(
    training: list[Layer], predicting: list[Layer], members: int, options: Options, device: jax.Device
) -> float:
    counts = collections.Counter(training)
    checked = training if options.kernel == "scan" else training + predicting
    return sum(
        counts[layer] * trial.checked_seconds(layer, members, options, device)
        for layer in dict.fromkeys(checked)
    )


def _describe(error: Exception) -> str:
    if isinstance(error, trial.DisagreementError):
        return str(error)
    if isinstance(error, ImportError):
        return f"{error.name} is not installed, which `pip install '.[cuda]'` mends"
    return f"it could not be built or run ({(str(error) or type(error).__name__).splitlines()[0][:200]})"


def _remember(found: Verdict) -> None:
    with contextlib.suppress(OSError):
        write_json(found.path, {"seconds": found.seconds, "fault": found.fault})


def _versions() -> dict[str, str]:
    found = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found
