"""Batch norm with the IndRNN's recurrence before it, or a ReLU after it.

Each pass is two calls, with a sum over the devices between them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from harjax.kernels.cpu import library
from harjax.kernels.options import Mask, Steps


class Plan(NamedTuple):
    """Whether the layer `recurs`, the `size` of a full batch, and the function that sums over its devices."""

    recurs: bool
    size: int
    total: Callable[[Any], Any]


def normed(
    weights: Float[Array, "5 units"],
    bias: Float[Array, " units"],
    inputs: Steps,
    mask: Mask,
    counts: Float[Array, " batch"] | None,
    kept: Float[Array, "batch units"],
    units: Array | None,
    plan: Plan,
) -> tuple[Steps, Float[Array, "2 units"]]:
    """Returns the outputs, and the running mean and variance after them.

    Args:
        weights: Any recurrent weights, the norm's scale and bias, and its running mean and variance.
        bias: Is added to the inputs.
        inputs: What drives each unit at each step.
        mask: The real steps.
        counts: 1 for a real window and 0 for padding. Without it, the norm uses the running statistics.
        kept: What dropout multiplies by.
        units: How many are in use, if not all.
        plan: The kind of layer, and the whole batch, of which this is one device's share.
    """
    real = jnp.ones(inputs.shape[:2], bool) if mask is None else mask[..., 0]
    used = jnp.asarray(inputs.shape[2] if units is None else units, jnp.int32)
    return _normed(
        plan, weights, bias, inputs, (real, jnp.zeros(0) if counts is None else counts, kept, used)
    )


def _call(
    name: str, plan: Plan, shapes: list[tuple[int, ...]], *arrays: Array, **attributes: int
) -> list[Array]:
    return library.call(
        f"norm_{name}", shapes, *arrays, vectors=library.widest_vectors(), recurs=plan.recurs, **attributes
    )


def _forward(plan: Plan, weights: Array, bias: Array, inputs: Steps, fixed: tuple) -> tuple[tuple, tuple]:
    width, measures = len(bias), fixed[1].size > 0
    hidden, sums = _call("measure", plan, [inputs.shape, (2 * width + 2,)], weights, *fixed, inputs, bias)
    sums = plan.total(sums) if measures else sums
    results = _call(
        "apply", plan, [inputs.shape, (2, width)], weights, *fixed, hidden, sums, full_batch=plan.size
    )
    return tuple(results), (weights, *fixed, hidden, sums)


def _backward(plan: Plan, saved: tuple, cotangents: tuple[Steps, Array]) -> tuple:
    d_outputs, measures = cotangents[0], saved[2].size > 0
    pair = 2, d_outputs.shape[2]
    (d_norm,) = _call("reduce", plan, [pair], *saved, d_outputs)
    of_all = plan.total(d_norm) if measures else d_norm
    d_inputs, (d_recurrent, d_bias) = _call(
        "backward", plan, [d_outputs.shape, pair], *saved, d_outputs, of_all
    )
    return jnp.concatenate([d_recurrent[None], d_norm, jnp.zeros(pair)]), d_bias, d_inputs, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _normed(plan: Plan, weights: Array, bias: Array, inputs: Steps, fixed: tuple) -> tuple:
    return _forward(plan, weights, bias, inputs, fixed)[0]


_normed.defvjp(_forward, _backward)
