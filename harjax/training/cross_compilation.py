"""`harjax compile`: builds the training step for a chip that this machine need not have."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.hardware import hlo, targets
from harjax.hardware.devices import Placement
from harjax.kernels.options import Extent
from harjax.training import kernel_choice, layout, sizing
from harjax.training.loader import RESIDENT_SHARE
from harjax.training.packing import pack
from harjax.training.program import Program, hyperparameters_of
from harjax.training.step import initial_state, train_steps

log = logging.getLogger(__name__)


class Built(NamedTuple):
    """A compiled step. Memory is that of one chip."""

    kernel: str
    chips: int
    stack_size: int
    text: str
    launches: hlo.Count
    step_bytes: int
    data_bytes: int
    usable_bytes: int

    @property
    def fits(self) -> bool:
        return self.step_bytes + self.data_bytes <= self.usable_bytes


class _AbstractPlacement(Placement):
    """A placement on devices that do not exist. Its arrays are only shapes."""

    def _put(self, value: np.ndarray, *axes: str) -> Any:
        return jax.ShapeDtypeStruct(
            value.shape, value.dtype, sharding=NamedSharding(self._mesh, PartitionSpec(*axes))
        )


def build(
    config: Config,
    schema: Schema,
    windows: int,
    target: str,
    devices: Sequence[jax.Device],
    shared_by: tuple[Program, int] | None = None,
) -> Built:
    """Compiles a resolved config's step, for a dataset of so many windows and devices from `targets.devices`.

    For a sweep, `shared_by` is the program and the number of trials that share it. The step is then a stack's.
    A TPU's compiler itself refuses a step that is too large, with an out-of-memory error.
    """
    program, trials = shared_by or (Program.of(config, schema), 1)
    usable = int(config.memory_gb * 1e9) if config.memory_gb else targets.usable_bytes(target)
    stack_size = sizing.stack_size(program, trials, devices, usable, None)
    members = stack_size * len(program.architecture.columns)
    batch_size = config.batch_size
    platform = devices[0].platform
    placement = _AbstractPlacement.choose(members, batch_size, devices)
    program = kernel_choice.with_kernel(program, placement, config.kernel)
    if program.options.kernel == "cudnn":
        log.warning(
            "On the chip these layers would try cuDNN, which cannot be built without one. This is the scan."
        )
        program = kernel_choice.with_kernel(program, placement, "scan")
    is_streamed = windows * layout.window_bytes(program, platform) > RESIDENT_SHARE * usable
    member, shared = blank_arguments(
        program, placement.padded_batch(batch_size), batch_size if is_streamed else windows, platform
    )
    step = placement.compile(train_steps, program, 0, program.deterministic)
    compiled = step.lower(placement.stack([member] * members), placement.replicate(shared)).compile()
    text, sizes, data_bytes = compiled.as_text(), compiled.memory_analysis(), sizing.bytes_of(shared[0])
    total_bytes = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return Built(
        program.options.kernel,
        len(placement.devices),
        stack_size,
        text,
        hlo.count_kernels(text),
        total_bytes - data_bytes,
        data_bytes,
        usable,
    )


def blank_arguments(program: Program, batch_size: int, windows: int, platform: str) -> tuple[Any, Any]:
    """Returns the two arguments of `train_steps`, for one member and two steps. Only their shapes matter."""
    classes = program.architecture.schema.classes
    state = initial_state(program, program.architecture.blank, [0])
    hyperparameters = hyperparameters_of(Config().resolved(), 0, classes, np.arange(len(classes)))
    index = np.int32(1)
    if program.padded:
        hyperparameters = hyperparameters._replace(extent=Extent(index, index))
    values = np.broadcast_to(np.float32(0), layout.shape_of(program, windows, platform))
    return (
        (*pack((state, hyperparameters)), np.zeros((2, batch_size), np.int32), np.zeros(2, np.float32)),
        (layout.Data(values, np.zeros(windows, np.int32), None), index, index),
    )
