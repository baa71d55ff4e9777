"""The recurrences as an exporter wants to find them in a jaxpr. `kernels.as_operators` selects these."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from harjax.kernels.norm_sums import sums_about
from harjax.kernels.options import Mask, Options, Steps, Sums
from harjax.kernels.scan import lstm as reference

LSTM_NAME = "lstm_operator"


@jax.jit
def lstm_operator(kernel: Array, bias: Array, inputs: Steps, mask: Mask) -> Steps:
    """One equation of a jaxpr, which bears the function's name: `LSTM_NAME`."""
    return reference.lstm(kernel, bias, inputs, mask, Options())


@jax.custom_batching.custom_vmap
def _lstm(kernel: Array, bias: Array, inputs: Steps, mask: Mask) -> Steps:
    return lstm_operator(kernel, bias, inputs, mask)


@_lstm.def_vmap
def _lstm_for_each_member(size: int, mapped: list[Any], *arrays: Any) -> tuple[Array, bool]:
    """An operator has one set of weights, so each column of an ensemble gets its own."""
    if jax.export.is_symbolic_dim(size):
        axes = [0 if own else None for own in mapped]
        return jax.vmap(functools.partial(reference.lstm, options=Options()), axes)(*arrays), True
    members = [
        _lstm(*(array[member] if own else array for array, own in zip(arrays, mapped, strict=True)))
        for member in range(size)
    ]
    return jnp.stack(members), True


def lstm(
    kernel: Array, bias: Array, inputs: Steps, mask: Mask, options: Options, used: Array | None
) -> Steps:
    """As `harjax.kernels.lstm`, always in float32."""
    return _lstm(kernel, bias, inputs, mask)


def indrnn(
    recurrent: Array,
    bias: Array,
    inputs: Steps,
    centre: Array,
    mask: Mask,
    options: Options,
    used: Array | None,
) -> tuple[Steps, Sums]:
    """As `harjax.kernels.indrnn`. The usual loop overwrites its input, which other runtimes would copy every step."""

    def step(hidden: Array, now: Array) -> tuple[Array, Array]:
        hidden = jnp.maximum(now + recurrent[None] * hidden, 0)
        return hidden, hidden

    _, outputs = lax.scan(step, jnp.zeros(inputs.shape[1:]), inputs + bias[None, None])
    return outputs, sums_about(centre, outputs, mask)
