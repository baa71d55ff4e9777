"""The LSTM recurrence as one scan, with its backward pass written by hand.

Autodiff would add to the weight gradient at every step, in many thin products. Here the backward
loop finds only the gates' gradients, and one large product afterwards gives the weights'.

`cell` has the arithmetic of a step. `rows` and `narrow` loop over it in two layouts, and `lstm` chooses.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from harjax.kernels.lstm import narrow, rows
from harjax.kernels.lstm.cell import Mask, Plan, State

# Up to this many units a window's row is too short for a CPU's vectors, and the batch has to fill them.
NARROW = 16
_LEAST_BATCH_FOR_VECTORS = 8
# A CPU takes the end of a row one value at a time, so a row just short of whole vectors is faster filled up.
_VECTOR, _MOST_IDLE_UNITS = 16, 4
_ACCELERATOR_UNROLL = 4


def on_cpu() -> bool:
    """Whether to trace the form that suits a CPU. Either form runs anywhere."""
    return jax.default_backend() == "cpu"


def lstm(
    kernel: Float[Array, "features+units 4*units"],
    bias: Float[Array, "4*units"],
    inputs: Float[Array, "time batch features"],
    mask: Mask = None,
    *,
    reverse: bool = False,
    dtype: DTypeLike = jnp.float32,
    rematerialize: bool = False,
) -> Float[Array, "time batch units"]:
    """Runs an LSTM from a zero state and returns its output at every step.

        i, f, g, o = split([x, h] @ kernel + bias)
        c = sigmoid(f) c + sigmoid(i) tanh(g)
        h = sigmoid(o) tanh(c)

    Where `mask` is false the state and output are zero, so padding at the end affects neither
    direction. Products take their operands in `dtype`; sums and the state stay float32. With
    `rematerialize` the backward pass computes the gates again, a stretch at a time, and keeps none.
    """
    (_, batch, features), units, cpu = inputs.shape, len(bias) // 4, on_cpu()
    # As sigmoid(z) = (tanh(z / 2) + 1) / 2, halving these weights makes a step one product and one tanh.
    halves = np.repeat(np.array([[0.5, 0.5, 1, 0.5]], np.float32), units, axis=1)
    weights = jnp.concatenate([bias[None], kernel]) * halves
    plan = Plan(reverse, dtype, project=not cpu or features > units, unroll=1 if cpu else _ACCELERATOR_UNROLL)
    many = not jax.export.is_symbolic_dim(batch) and batch >= _LEAST_BATCH_FOR_VECTORS
    layout = narrow if cpu and units <= NARROW and many else rows
    if cpu and units > NARROW and 0 < -units % _VECTOR <= _MOST_IDLE_UNITS:
        weights = _with_idle_units(weights, -units % _VECTOR)
    recur, zeros = functools.partial(layout.recur, plan, weights), jnp.zeros((batch, weights.shape[1] // 4))
    if rematerialize:
        return _in_stretches(recur, (zeros, zeros), inputs, mask, reverse)[..., :units]
    return recur((zeros, zeros), inputs, mask)[1][..., :units]


def _with_idle_units(weights: Array, count: int) -> Array:
    """Adds units whose weights are all zero, so that their state stays zero."""
    by_gate = jnp.pad(weights.reshape(len(weights), 4, -1), ((0, count), (0, 0), (0, count)))
    return by_gate.reshape(len(by_gate), -1)


def _in_stretches(
    recur: Callable[..., tuple], state: State, inputs: Array, mask: Mask, reverse: bool
) -> Array:
    """Runs √time stretches of √time steps, keeping only the state between them."""
    time, batch = inputs.shape[:2]
    size = math.isqrt(time)
    if padding := -time % size:
        mask = jnp.ones((time, batch, 1), bool) if mask is None else mask
        inputs, mask = (jnp.pad(values, ((0, padding), (0, 0), (0, 0))) for values in (inputs, mask))
    stretches = jax.tree.map(lambda values: values.reshape(-1, size, *values.shape[1:]), (inputs, mask))
    stretch = jax.checkpoint(lambda state, now: recur(state, *now), prevent_cse=False)
    return lax.scan(stretch, state, stretches, reverse=reverse)[1].reshape(time + padding, batch, -1)[:time]
