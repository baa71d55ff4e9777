"""A quick sum of a few values over the CPU devices of one process."""

import functools
from typing import Any

import jax
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from harjax.kernels.cpu import library

# One device adds for all. Past this many values from all of them, XLA's sum is faster, since it shares the work.
_MOST_VALUES = 32_768


def psum(tree: Any, axis: str, place: int) -> Any:
    """As `lax.psum`, for float32. `place` tells the sums of one step apart."""
    if sum(leaf.size for leaf in jax.tree.leaves(tree)) * lax.axis_size(axis) > _MOST_VALUES:
        return lax.psum(tree, axis)
    values, unravel = ravel_pytree(tree)
    return unravel(_sum(axis, 2 * place, values))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _sum(axis: str, place: int, values: Array) -> Array:
    device, devices = lax.axis_index(axis), lax.axis_size(axis)
    return library.call("sum", [values.shape], values, device, place=place, devices=devices)[0]


_sum.defvjp(
    lambda axis, place, values: (_sum(axis, place, values), None),
    lambda axis, place, _, cotangent: (_sum(axis, place + 1, cotangent),),
)
