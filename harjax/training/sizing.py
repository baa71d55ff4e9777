"""Estimates the memory and the devices that training takes, without compiling or allocating anything."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from harjax.hardware.devices import Placement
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
# At float32, this is about a millisecond of a large chip. Less would be lost in launches and sums over the chips.
_LEAST_FLOPS_A_CHIP = 2e10
# A kernel's block takes up to 16 windows in the time of one, and 512 windows fill a chip whatever the network.
_FEWEST_WINDOWS_A_CHIP, _WINDOWS_THAT_FILL_A_CHIP = 16, 512


def _bytes(tree: object) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@functools.cache
def member_bytes(program: Program) -> int:
    """Returns roughly what one member needs to take a step."""
    architecture = program.architecture
    weights = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), architecture.blank)
    inputs = jax.ShapeDtypeStruct((program.batch_size, *architecture.input_shape), jnp.float32)

    def saved(weights: object, inputs: jax.Array) -> object:
        mode = Mode(weight=jnp.ones(len(inputs)), size=len(inputs), options=program.options)
        return jax.vjp(lambda weights: architecture.apply(weights, inputs, None, mode)[0], weights)[1]

    return int(
        _COPIES_OF_WEIGHTS * _bytes(weights)
        + _COPIES_OF_ACTIVATIONS * _bytes(jax.eval_shape(saved, weights, inputs))
    )


def require_memory(program: Program, memory_bytes: int, devices: list[jax.Device]) -> None:
    """Refuses a model too large for the host, whose kernel would kill the process rather than say so.

    An accelerator does say so, and is left to.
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
    columns = len(program.architecture.columns)
    fitting = int(1 / memory_share(program, memory_bytes))
    if devices[0].platform == "cpu":
        # The cores share one memory, and a core is no faster with two trials than with one after another.
        most = min(fitting, asked or len(devices))
    else:
        most = min(fitting * len(devices), asked or len(devices) * max(1, _MOST_MEMBERS_A_DEVICE // columns))
    stacks = -(-trials // max(1, most))
    return -(-trials // stacks)


def placement(program: Program, trials: int, devices: Sequence[jax.Device], asked: int | None) -> Placement:
    """Places a stack. Only as many chips share a batch as it keeps busy, unless a number was `asked` for."""
    architecture = program.architecture
    members = trials * len(architecture.columns)
    # Each weight has a multiplication and an addition at each sample, once forward and twice backward.
    flops_a_window = 6 * members * architecture.parameter_count * architecture.input_shape[0]
    busy = np.clip(_LEAST_FLOPS_A_CHIP / flops_a_window, _FEWEST_WINDOWS_A_CHIP, _WINDOWS_THAT_FILL_A_CHIP)
    return Placement.choose(members, program.batch_size, devices, 1 if asked else int(busy))
