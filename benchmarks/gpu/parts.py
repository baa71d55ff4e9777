"""The rows of `python -m benchmarks.gpu`, each of which runs in a process of its own.

A part returns its figures, with a `summary` for the table. `passed` is false if what it checks is wrong.
"""

import itertools
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import harjax
from benchmarks.steps.shapes import Shape
from datasets_builders.storage.columns import open_windows

if TYPE_CHECKING:
    from harjax.training.checkup import Case

Figures = dict[str, Any]

_LEAST_ACCURACY = 0.98
_TIMINGS = 3
_GRID = {"layers": [1, 2], "units": [16, 32]}
_GRID_EPOCHS = 3


def _cases() -> "dict[str, Case]":
    """Adds to those of `harjax doctor` the other forms that multiply on the tensor cores."""
    from harjax.training.checkup import CASES, Case, blstm

    rough = (
        Case("BLSTM, 200 units, TF32", blstm(200), precision="high"),
        Case("BLSTM, 300 units, bfloat16", blstm(300), "bfloat16"),
    )
    return {case.name: case for case in (*CASES, *rough)}


def machine() -> Figures:
    """Names the device and the versions, and the kernels that each case has there."""
    import jax

    from harjax.hardware import software

    device, versions = jax.devices()[0], software.versions()
    kernels = {
        name: [each for each in case.kernels(device) if each != "scan"] for name, case in _cases().items()
    }
    shown = ", ".join(
        f"{name} {versions.get(name, 'absent')}" for name in ("jax", "flax", "triton", "jax-triton")
    )
    summary = f"{device.device_kind}, Python {sys.version.split()[0]}, {shown}"
    return {"summary": summary, "platform": device.platform, "versions": versions, "kernels": kernels}


def kernel(case: str, name: str) -> Figures:
    """Holds a kernel's outputs and gradients against the scan's."""
    import jax

    from harjax.kernels.trial import Trial

    own, device = _cases()[case], jax.devices()[0]
    options = own.kernels(device)
    trial = Trial([own.layer], own.members, options["scan"], device)
    measured = trial.measure(options[name])
    summary = f"error {measured.error:.1e} of {measured.allowed:g} allowed; "
    summary += f"{1e3 * measured.seconds:.2f} ms, the scan {1e3 * trial.scan_seconds:.2f} ms"
    figures = measured._asdict() | {"scan_seconds": trial.scan_seconds}
    return {"summary": summary, "passed": measured.agrees, "measured": figures}


def compiled(case: str) -> Figures:
    """Assembles a case's Triton kernels for an H100, which needs no GPU."""
    from benchmarks.kernels.on_gpu import estimates
    from harjax.hardware.targets import TARGETS, Gpu

    own, chip = _cases()[case], TARGETS["h100"]
    assert isinstance(chip, Gpu)
    passes = estimates(own.layer, own.members, own.dtype, chip, own.precision)
    spilled, products = sum(each.spilled_bytes for each in passes), sum(each.mix["HMMA"] for each in passes)
    summary = f"{spilled} bytes spilled; {products} tensor-core instructions a warp and time step"
    return {
        "summary": summary,
        "passed": not spilled,
        "spilled_bytes": spilled,
        "tensor_core_instructions": products,
    }


def train(data: str, precision: Any) -> Figures:
    """Trains the default model on UCI-HAR."""
    with tempfile.TemporaryDirectory() as workdir:
        config = harjax.Config(dataset="uci_har", precision=precision)
        accuracy = harjax.train(config, workdir, data=open_windows(Path(data)))["test"]["accuracy"]
        (used,) = json.loads(Path(workdir, "checkpoints/kernels.json").read_text())["kernels"].values()
    summary = f"test accuracy {accuracy:.2%}, by {used}"
    return {"summary": summary, "passed": accuracy >= _LEAST_ACCURACY, "accuracy": accuracy, "kernel": used}


def _timed(steps: Callable[[], object], shape: Shape, by: str) -> Figures:
    steps()  # Compiles.
    timings = []
    for _ in range(_TIMINGS):
        began = time.perf_counter()
        steps()
        timings.append((time.perf_counter() - began) / shape.repeats)
    seconds = statistics.median(timings)
    return {"summary": f"{1e3 * seconds:.3g} ms, by {by}", "seconds": seconds}


def harjax_step(shape: dict[str, Any], precision: str) -> Figures:
    from benchmarks.steps.in_harjax import stack_for

    stack = stack_for(Shape(**shape), precision=precision)
    return _timed(lambda: list(stack.train_epoch()), Shape(**shape), stack.program.options.kernel)


def _pytorch(on_gpu: bool) -> str:
    """Says what PyTorch runs by, once that is known to be on the device that harjax had."""
    import torch

    if on_gpu != (torch.cuda.is_available() and torch.backends.cudnn.is_available()):
        raise SystemExit("Only one of JAX and PyTorch can use the GPU, so their times cannot be compared.")
    return f"PyTorch {torch.__version__}" + (
        f" with cuDNN {torch.backends.cudnn.version()}" if on_gpu else ""
    )


def pytorch_step(shape: dict[str, Any], precision: str, on_gpu: bool) -> Figures:
    from benchmarks.steps.in_pytorch import prepare

    return _timed(prepare(Shape(**shape), precision), Shape(**shape), _pytorch(on_gpu))


def _grid_config(precision: Any) -> harjax.Config:
    return harjax.Config(dataset="uci_har", model="blstm", epochs=_GRID_EPOCHS, precision=precision)


def harjax_grid(data: str, precision: str) -> Figures:
    with tempfile.TemporaryDirectory() as workdir:
        trials = harjax.sweep(_grid_config(precision), _GRID, workdir, data=open_windows(Path(data)))[
            "trials"
        ]
    return {"summary": f"{trials['done']} trials done", "passed": trials["done"] == sum(trials.values())}


def pytorch_grid(data: str, precision: str, on_gpu: bool) -> Figures:
    from benchmarks.sweep import pytorch_trials

    by, points = (
        _pytorch(on_gpu),
        [dict(zip(_GRID, own, strict=True)) for own in itertools.product(*_GRID.values())],
    )
    pytorch_trials(_grid_config(precision), open_windows(Path(data)), points)
    return {"summary": f"{len(points)} trials done, by {by}"}


if __name__ == "__main__":
    part, arguments, output = sys.argv[1:]
    Path(output).write_text(json.dumps(globals()[part](**json.loads(arguments))))
