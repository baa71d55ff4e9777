"""A quick sum of a few values over the CPU devices of one process."""

import functools
from typing import Any

import jax
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from harjax.hardware import machine
from harjax.kernels.cpu import library

# One device adds for all. Past this many values from all of them, XLA's sum is faster, since it shares the work.
_MOST_VALUES = 1 << 19
# How long a device that has a core to itself spins before it sleeps.
_PATIENCE_US = 10_000


def suit(parameter_count: int, axis: str) -> bool:
    """Whether a step should take its sums here. It must take all of them here, or none.

    A device that has waited goes on in a thread of XLA's pool. XLA's own sum would block that thread, and
    with it any device that needs one to arrive.
    """
    return jax.process_count() == 1 and parameter_count * lax.axis_size(axis) <= _MOST_VALUES


def psum(tree: Any, axis: str, place: int) -> Any:
    """As `lax.psum`, for float32. `place` tells the sums of one step apart."""
    values, unravel = ravel_pytree(tree)
    return unravel(_sum(axis, 2 * place, values))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _sum(axis: str, place: int, values: Array) -> Array:
    device, devices = lax.axis_index(axis), lax.axis_size(axis)
    patience_us = _PATIENCE_US if devices <= machine.cores() else 0
    return library.call(
        "sum", [values.shape], values, device, place=place, devices=devices, patience_us=patience_us
    )[0]


_sum.defvjp(
    lambda axis, place, values: (_sum(axis, place, values), None),
    lambda axis, place, _, cotangent: (_sum(axis, place + 1, cotangent),),
)
