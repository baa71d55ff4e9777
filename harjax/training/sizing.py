"""Estimates the memory and the devices that training takes, without compiling or allocating anything."""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from harjax.hardware.devices import Placement
from harjax.models.architecture import Weights
from harjax.models.layers import Mode
from harjax.training.loader import RESIDENT_SHARE
from harjax.training.program import Program

# Weights, gradients, two moments, the best weights, and copies on their way in and out.
_COPIES_OF_WEIGHTS = 8
# The backward pass needs about half as much again as the forward pass saves for it.
_COPIES_OF_ACTIVATIONS = 1.5
# Past this an accelerator is full, and a longer stack only delays the first result.
_MOST_MEMBERS_A_DEVICE = 32
_HEADROOM = 0.8
# At float32, this is about a millisecond of a large chip. With less, launches and sums over the chips dominate.
_LEAST_FLOPS_A_CHIP = 2e10
# A kernel's block takes up to 16 windows in the time of one, and 512 windows fill a chip whatever the network.
_FEWEST_WINDOWS_A_CHIP, _WINDOWS_THAT_FILL_A_CHIP = 16, 512


def bytes_of(tree: object) -> int:
    """Returns the size of a pytree of arrays or of their shapes."""
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@functools.cache
def member_bytes(program: Program) -> int:
    """Returns roughly what one member needs to take a step."""
    architecture, size = program.architecture, program.batch_size

    def saved_for_backward(weights: Weights) -> object:
        inputs = jnp.zeros((size, *architecture.input_shape))
        mode = Mode(weight=jnp.ones(size), size=size, options=program.options)
        return jax.vjp(lambda weights: architecture.apply(weights, inputs, None, mode)[0], weights)[1]

    activations = jax.eval_shape(saved_for_backward, architecture.blank)
    return int(
        _COPIES_OF_WEIGHTS * bytes_of(architecture.blank) + _COPIES_OF_ACTIVATIONS * bytes_of(activations)
    )


def require_memory(program: Program, memory_bytes: int, devices: list[jax.Device]) -> None:
    """Refuses a model too large for the host, whose operating system would kill the process without a message.

    An accelerator reports a lack of memory itself.
    """
    needed = member_bytes(program) * len(program.architecture.columns)
    if devices[0].platform == "cpu" and needed > memory_bytes:
        raise MemoryError(
            f"The model needs about {needed / 1e9:.3g} GB, and there is {memory_bytes / 1e9:.3g} GB."
        )


def memory_share(program: Program, memory_bytes: int) -> float:
    """Returns the share that one trial takes of the memory that is left for training."""
    needed = len(program.architecture.columns) * member_bytes(program)
    return needed / (_HEADROOM * (1 - RESIDENT_SHARE) * memory_bytes)


def spare_bytes(program: Program, members: int, memory_bytes: int) -> int:
    """Returns what a device has left beside its members and the data's share."""
    return int((1 - RESIDENT_SHARE) * memory_bytes) - members * member_bytes(program)


def stack_size(
    program: Program, trials: int, devices: Sequence[jax.Device], memory_bytes: int, asked: int | None
) -> int:
    """Returns how many trials to run at once: enough to fill the devices, and no more than fit."""
    fitting, wanted = int(1 / memory_share(program, memory_bytes)), len(devices)
    # A CPU's cores share one memory, and a core is no faster with two trials at once than with one after another.
    if devices[0].platform != "cpu":
        fitting *= len(devices)
        wanted *= max(1, _MOST_MEMBERS_A_DEVICE // len(program.architecture.columns))
    stacks = math.ceil(trials / max(1, min(fitting, asked or wanted)))
    return math.ceil(trials / stacks)


def placement(program: Program, trials: int, devices: Sequence[jax.Device], asked: int | None) -> Placement:
    """Places a stack. Only as many chips share a batch as it keeps busy, unless a number was `asked` for."""
    architecture = program.architecture
    members = trials * len(architecture.columns)
    # Each weight has a multiplication and an addition at each sample, once forward and twice backward.
    flops_a_window = 6 * members * architecture.parameter_count * architecture.input_shape[0]
    busy = np.clip(_LEAST_FLOPS_A_CHIP / flops_a_window, _FEWEST_WINDOWS_A_CHIP, _WINDOWS_THAT_FILL_A_CHIP)
    return Placement.choose(members, program.batch_size, devices, 1 if asked else int(busy))
