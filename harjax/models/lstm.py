"""The LSTM recurrence as one scan, with its backward pass written by hand.

Autodiff would add to the weight gradient at every step, in many thin products. Here the backward
loop finds only the gates' gradients, and one large product afterwards gives the weights'.

Since `sigmoid(z) = (tanh(z / 2) + 1) / 2`, halving three quarters of the weights beforehand makes a
step one product and one tanh. The bias is the weight of a constant input.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

Mask = Bool[Array, "time batch 1"] | None


def lstm(
    kernel: Float[Array, "features+units 4*units"],
    bias: Float[Array, "4*units"],
    inputs: Float[Array, "time batch features"],
    mask: Mask = None,
    *,
    reverse: bool = False,
    dtype: DTypeLike = jnp.float32,
) -> Float[Array, "time batch units"]:
    """Runs an LSTM from a zero state and returns its output at every step.

        i, f, g, o = split([x, h] @ kernel + bias)
        c = sigmoid(f) c + sigmoid(i) tanh(g)
        h = sigmoid(o) tanh(c)

    Where `mask` is false the state and output are zero, so padding at the end affects neither
    direction. Products take their operands in `dtype`; sums and the state stay float32.
    """
    halves = np.repeat(np.array([[0.5, 0.5, 1, 0.5]], np.float32), len(bias) // 4, axis=1)
    weights = jnp.concatenate([bias[None], kernel]) * halves
    inputs = jnp.concatenate([jnp.ones_like(inputs[..., :1]), inputs], axis=-1)
    return _recur(weights, inputs, mask, reverse, dtype)


class _Step(NamedTuple):
    """What the backward pass needs of a step."""

    gates: Array
    previous_cell: Array
    squashed_cell: Array


def product(left: Array, right: Array, dtype: DTypeLike) -> Array:
    """Multiplies in `dtype` and sums in float32."""
    return jnp.dot(left.astype(dtype), right.astype(dtype), preferred_element_type=jnp.float32)


def _forward(
    weights: Array, inputs: Array, mask: Mask, reverse: bool, dtype: DTypeLike
) -> tuple[Array, tuple]:
    weights = weights.astype(dtype)

    def step(state: tuple[Array, Array], now: tuple[Array, Mask]) -> tuple[tuple[Array, Array], tuple]:
        (hidden, previous_cell), (sample, real) = state, now
        joined = jnp.concatenate([sample, hidden], axis=-1).astype(dtype)
        gates = jnp.tanh(product(joined, weights, dtype))
        if real is not None:
            # Shut gates clear the state and have no slope, so the backward pass needs no mask.
            gates = jnp.where(real, gates, -1)
        i, f, g, o = jnp.split(gates, 4, axis=-1)
        cell = 0.5 * ((f + 1) * previous_cell + (i + 1) * g)
        squashed = jnp.tanh(cell)
        hidden = 0.5 * (o + 1) * squashed
        return (hidden, cell), (hidden, joined, _Step(gates, previous_cell, squashed))

    zeros = jnp.zeros((inputs.shape[1], weights.shape[1] // 4))
    _, (outputs, joined, steps) = lax.scan(step, (zeros, zeros), (inputs, mask), reverse=reverse)
    return outputs, (weights, joined, steps)


def _backward(reverse: bool, dtype: DTypeLike, saved: tuple, d_outputs: Array) -> tuple[Array, Array, None]:
    weights, joined, steps = saved
    time, batch, units = d_outputs.shape
    recurrent = weights[-units:].T
    order = np.arange(time, dtype=np.uint32)[:: 1 if reverse else -1]

    def read(gates: Array, index: Array | np.uint32) -> tuple[_Step, Array]:
        tape = steps._replace(gates=gates), d_outputs
        return jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, index, keepdims=False), tape)

    # Each step overwrites its gates with their gradient, which saves the largest buffer. It reads the
    # next step's values after that write: reading its own before would make XLA copy the buffer.
    def step(carry: tuple, indices: tuple) -> tuple[tuple, None]:
        d_hidden, d_cell, buffer, (now, d_output) = carry
        i, f, g, o = jnp.split(now.gates, 4, axis=-1)
        d_hidden += d_output
        half = 0.5 * (d_cell + d_hidden * 0.5 * (o + 1) * (1 - now.squashed_cell**2))
        parts = [half * g, half * now.previous_cell, half * (i + 1), 0.5 * d_hidden * now.squashed_cell]
        d_gates = jnp.concatenate(parts, axis=-1) * (1 - now.gates**2)
        buffer = lax.dynamic_update_index_in_dim(buffer, d_gates, indices[0], 0)
        return (product(d_gates, recurrent, dtype), half * (f + 1), buffer, read(buffer, indices[1])), None

    zeros = jnp.zeros((batch, units))
    start = zeros, zeros, steps.gates, read(steps.gates, order[0])
    (_, _, d_gates, _), _ = lax.scan(step, start, (order, np.roll(order, -1)))
    d_gates = d_gates.reshape(time * batch, -1)
    d_weights = product(joined.reshape(time * batch, -1).T, d_gates, dtype)
    return d_weights, product(d_gates, weights[:-units].T, dtype).reshape(time, batch, -1), None


@functools.partial(jax.custom_vjp, nondiff_argnums=(3, 4))
def _recur(weights: Array, inputs: Array, mask: Mask, reverse: bool, dtype: DTypeLike) -> Array:
    return _forward(weights, inputs, mask, reverse, dtype)[0]


_recur.defvjp(_forward, _backward)
