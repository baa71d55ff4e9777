"""Estimates the memory that training takes, without compiling or allocating anything."""

import functools

import jax
import jax.numpy as jnp

from harjax.models.layers import Mode
from harjax.training.step import Program

# Weights, gradients, two moments, the best weights, and copies on their way in and out.
_COPIES_OF_WEIGHTS = 8
# The backward pass needs about half as much again as the forward pass saves for it.
_COPIES_OF_ACTIVATIONS = 1.5


def _bytes(tree: object) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@functools.cache
def member_bytes(program: Program) -> int:
    """Returns roughly what one member needs to take a step."""
    architecture = program.architecture
    weights = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), architecture.blank)
    inputs = jax.ShapeDtypeStruct((program.batch_size, *architecture.input_shape), jnp.float32)

    def saved(weights: object, inputs: jax.Array) -> object:
        mode = Mode(weight=jnp.ones(len(inputs)), size=len(inputs), rematerialize=program.rematerialize)
        return jax.vjp(lambda weights: architecture.apply(weights, inputs, None, mode)[0], weights)[1]

    return int(
        _COPIES_OF_WEIGHTS * _bytes(weights)
        + _COPIES_OF_ACTIVATIONS * _bytes(jax.eval_shape(saved, weights, inputs))
    )


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error is the host's or a device's refusal to allocate."""
    from_device = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return isinstance(error, MemoryError) or (
        from_device and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))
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
