"""harjax's own training loop, as a run uses it, less validation and saving."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import harjax
from benchmarks.steps.shapes import CHANNELS, Shape
from harjax.config.recipes import RECIPES
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.training.kernel_choice import with_tried_kernel
from harjax.training.loader import DataLoader
from harjax.training.run import Run
from harjax.training.stack import Stack
from harjax.training.training_task import Training


def stack_for(shape: Shape, **settings: Any) -> Stack:
    """Returns a stack of untrained models, whose epoch is `shape.repeats` steps."""
    sizes: dict[str, Any] = {"layers": shape.layers, "units": shape.units, "features": "all"}
    sizes = {name: size for name, size in sizes.items() if name in RECIPES[shape.model]}
    convolutional = shape.model in ("conv_blstm", "spectral_blstm")
    if convolutional:
        del sizes["features"]
    config = harjax.Config(
        model=shape.model,
        batch_size=shape.batch,
        optimizer="adam",
        test_size=0,
        validation_size=0,
        **sizes | settings,
    ).resolved()
    devices = machine.start(config)
    memory.keep_freed_memory()
    signal, label = shape.data()
    windows = harjax.from_arrays(
        signal,
        label,
        np.zeros(len(label)),
        rate_hz=50,
        channels=CHANNELS if convolutional else None,
        gravity=True,
    )
    unused = Path(tempfile.gettempdir())
    # As flags, the augmentations are not checked for harm, which would only take time.
    (plan,) = Training(unused, {}, vars(config), config, windows).plans()
    program = plan.program
    assert program
    loader = DataLoader(windows, program, memory.available_bytes(config), unused)
    run = Run(plan, program, loader)
    members = run.members * shape.trials
    placement = Placement.choose(len(members), shape.batch, devices)
    return Stack(members, with_tried_kernel(program, placement, config.kernel), loader, placement)


def prepare(shape: Shape, **settings: Any) -> Callable[[], object]:
    """Returns a function that takes `shape.repeats` steps."""
    stack = stack_for(shape, **settings)
    return lambda: list(stack.train_epoch())
