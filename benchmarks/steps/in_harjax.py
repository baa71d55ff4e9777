"""harjax's own training loop, as a run uses it, less validation and saving."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import harjax
from benchmarks.steps.shapes import CHANNELS, Shape
from harjax.config.recipes import RECIPES
from harjax.data.splits import Split
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.training.kernel_choice import with_tried_kernel
from harjax.training.loader import DataLoader
from harjax.training.loop import Stack
from harjax.training.plan import plan_of
from harjax.training.program import Program
from harjax.training.run import Run


def stack_for(shape: Shape, **settings: Any) -> Stack:
    """Returns a stack of untrained models, whose epoch is `shape.repeats` steps."""
    sizes: dict[str, Any] = {"layers": shape.layers, "units": shape.units, "features": "all"}
    sizes = {name: size for name, size in sizes.items() if name in RECIPES[shape.model]}
    convolutional = shape.model in ("conv_blstm", "spectral_blstm")
    if convolutional:
        del sizes["features"]
    config = harjax.Config(
        model=shape.model, batch_size=shape.batch, optimizer="adam", **sizes | settings
    ).resolved()
    devices = machine.start(config)
    signal, label = shape.data()
    windows = harjax.from_arrays(
        signal,
        label,
        np.zeros(len(label)),
        rate_hz=50,
        channels=CHANNELS if convolutional else None,
        gravity=True,
    )
    program, rows = Program.of(config, windows.schema), np.arange(len(label))
    unused = Path(tempfile.gettempdir())
    loader = DataLoader(windows, program, memory.available_bytes(config), unused)
    run = Run(plan_of(unused, config, windows, Split(rows, rows[:0], rows[:0])), program, loader)
    members = run.members * shape.trials
    placement = Placement.choose(len(members), shape.batch, devices)
    return Stack(members, with_tried_kernel(program, placement, config.kernel), loader, placement)


def prepare(shape: Shape, **settings: Any) -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    stack = stack_for(shape, **settings)
    return lambda: list(stack.train_epoch())
