"""One step of the LSTM and its gradient, in any layout whose last axis is the four gates end to end.

A gate is held as a tanh: `i`, `f` and `o` stand for `2 sigmoid - 1`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool

from harjax.kernels.lstm.tanh import tanh

Mask = Bool[Array, "time batch 1"] | None
# The output and the cell, each [batch, units].
State = tuple[Array, Array]


class Plan(NamedTuple):
    """How a recurrence runs.

    Attributes:
        reverse: From the last step to the first.
        dtype: Of the products' operands.
        project: Multiply all the inputs by their weights before the loop, rather than a step's within it.
        unroll: Steps in one turn of the loop.
    """

    reverse: bool
    dtype: DTypeLike
    project: bool
    unroll: int

    def order(self, time: int, *, backward: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Returns the steps as a pass visits them, and for each the one that it visits next."""
        steps = np.arange(time, dtype=np.uint32)[:: 1 if self.reverse == backward else -1]
        return steps, np.roll(steps, -1)


def product(left: Array, right: Array, dtype: DTypeLike) -> Array:
    """Multiplies in `dtype` and sums in float32."""
    return jnp.matmul(left.astype(dtype), right.astype(dtype), preferred_element_type=jnp.float32)


def at(tape: Array, step: Array | np.uint32) -> Array:
    """Reads one step of a tape."""
    return lax.dynamic_index_in_dim(tape, step, keepdims=False, allow_negative_indices=False)


def put(tape: Array, step: Array, values: Array) -> Array:
    """Writes one step of a tape."""
    return lax.dynamic_update_index_in_dim(tape, values, step, 0, allow_negative_indices=False)


def overwrite(tape: Array, values: Array, steps: tuple) -> tuple[Array, Array]:
    """Writes this step of a tape in place, and returns the tape and its next step.

    The loop carries the latter: were a step to read its own place before writing it, XLA would copy the tape.
    """
    tape = put(tape, steps[0], values)
    return tape, at(tape, steps[1])


def activate(sums: Array, real: Array | None) -> Array:
    """Returns the gates. Shut ones clear the state and have no slope, so the backward pass needs no mask."""
    return tanh(sums) if real is None else jnp.where(real, tanh(sums), -1)


def step_forward(gates: Array, cell: Array) -> State:
    """Returns the next output and cell."""
    i, f, g, o = jnp.split(gates, 4, axis=-1)
    cell = 0.5 * ((f + 1) * cell + (i + 1) * g)
    return 0.5 * (o + 1) * tanh(cell), cell


def step_backward(
    gates: Array, previous_cell: Array, squashed_cell: Array, d_state: State
) -> tuple[Array, Array]:
    """Returns the gradients of the gates' sums and of the previous cell."""
    (i, f, g, o), (d_hidden, d_cell) = jnp.split(gates, 4, axis=-1), d_state
    half = 0.5 * (d_cell + d_hidden * 0.5 * (o + 1) * (1 - squashed_cell**2))
    parts = [half * g, half * previous_cell, half * (i + 1), 0.5 * d_hidden * squashed_cell]
    return jnp.concatenate(parts, axis=-1) * (1 - gates**2), half * (f + 1)


def with_constant(inputs: Array) -> Array:
    """Puts a 1 before the features. The bias is its weight."""
    return jnp.concatenate([jnp.ones_like(inputs[..., :1]), inputs], axis=-1)
