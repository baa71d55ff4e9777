"""`harjax compile`: builds the training step for a chip that this machine need not have."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from datasets_builders.schema import Schema
from harjax.config import Config
from harjax.errors import InputError
from harjax.hardware import hlo, memory, targets
from harjax.hardware.devices import Placement
from harjax.kernels.options import Extent
from harjax.training import kernel_choice, layout, sizing
from harjax.training.layout import Data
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


class _Imagined(Placement):
    """A placement whose arrays are only shapes."""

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

    For a sweep, `shared_by` is the program that it shares, and with how many trials. The step is then a stack's.

    Raises:
        MemoryError: If the compiler itself refuses the step as too large.
    """
    if config.init:
        raise InputError(
            "compile reads no checkpoint. In place of --init, give its model's settings as flags."
        )
    program, trials = shared_by or (Program.of(config, schema), 1)
    usable = int(config.memory_gb * 1e9) if config.memory_gb else targets.usable_bytes(target)
    stack_size = sizing.stack_size(program, trials, devices, usable, None)
    members = stack_size * len(program.architecture.columns)
    placement = _Imagined.choose(members, config.batch_size, devices)
    program = kernel_choice.with_kernel(program, placement, config.kernel, _without_a_chip)
    kernel = program.options.kernel
    data = blank_data(program, windows, devices[0].platform)
    if data.values.nbytes > RESIDENT_SHARE * usable:  # It would be streamed.
        data = blank_data(program, program.batch_size, devices[0].platform)
    member = blank_member(program, placement.padded_batch(config.batch_size))
    own = placement.stack([member] * members)
    shared = placement.replicate((data, np.int32(0), np.int32(1)))
    try:
        compiled = (
            placement.compile(train_steps, program, 0, program.deterministic).lower(own, shared).compile()
        )
    except jax.errors.JaxRuntimeError as error:
        if memory.is_out_of_memory(error):
            raise MemoryError(f"The step does not fit on {target}. {error}") from None
        raise
    text, sizes = compiled.as_text(), compiled.memory_analysis()
    data_bytes = data.values.nbytes + data.label.nbytes
    total = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return Built(
        kernel,
        len(placement.devices),
        stack_size,
        text,
        hlo.count_kernels(text),
        total - data_bytes,
        data_bytes,
        usable,
    )


def _without_a_chip(candidates: Iterable[str]) -> str:
    """Returns the first candidate that can be built without the chip."""
    names = list(candidates)
    if names[0] == "cudnn":
        log.warning(
            "On the chip these layers would try cuDNN, which cannot be built without one. This is the scan."
        )
    return next(name for name in names if name != "cudnn")


def blank_data(program: Program, windows: int, platform: str = "cpu") -> Data:
    """Returns a dataset of zeros that take no memory."""
    values = np.broadcast_to(np.float32(0), layout.shape_of(program, windows, platform))
    return Data(values, np.zeros(windows, np.int32), None)


def blank_member(program: Program, batch_size: int) -> Any:
    """Returns a member's state, hyperparameters and plan of two steps, of which only the shapes count."""
    state = initial_state(program, program.architecture.blank, [0])
    classes = program.architecture.schema.classes
    hyperparameters = hyperparameters_of(Config().resolved(), 0, classes, np.arange(len(classes)))
    if program.padded:
        hyperparameters = hyperparameters._replace(extent=Extent(np.int32(1), np.int32(1)))
    return *pack((state, hyperparameters)), np.zeros((2, batch_size), np.int32), np.zeros(2, np.float32)
