"""The LSTM as a scan, with its backward pass written by hand.

Autodiff would add to the weights' gradient at every step, in many thin products. Here the backward loop finds
only the gates' gradients, and one large product afterwards gives the weights'.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from harjax.kernels.cell import Rows, step_backward, step_forward
from harjax.kernels.options import Mask, Options, Steps, product

# The output and the cell.
State = tuple[Rows, Rows]


def lstm(
    kernel: Array, bias: Array, inputs: Steps, mask: Mask, options: Options, used: Array | None = None
) -> Steps:
    """As `harjax.kernels.lstm`."""
    run = _in_stretches if options.rematerialize else _steps
    zeros = jnp.zeros((inputs.shape[1], bias.shape[1] // 4))
    outputs = [
        run(options, direction == 1, kernel[direction], bias[direction], (zeros, zeros), inputs, mask)[1]
        for direction in range(len(bias))
    ]
    return jnp.concatenate(outputs, axis=-1)


def _flat(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _steps(
    options: Options, reverse: bool, kernel: Array, bias: Array, state: State, inputs: Steps, mask: Mask
) -> tuple[State, Steps]:
    time, batch, features = inputs.shape
    sums = product(_flat(inputs), kernel[:features], options) + bias[None]
    return _recur(options, reverse, kernel[features:], state, sums.reshape(time, batch, -1), mask)


def _in_stretches(
    options: Options, reverse: bool, kernel: Array, bias: Array, state: State, inputs: Steps, mask: Mask
) -> tuple[State, Steps]:
    """Runs √time stretches of √time steps, keeping only the state between them."""
    time, batch = inputs.shape[:2]
    size = math.isqrt(time)
    if padding := -time % size:
        mask = jnp.ones((time, batch, 1), bool) if mask is None else mask
        inputs, mask = (jnp.pad(values, ((0, padding), (0, 0), (0, 0))) for values in (inputs, mask))
    stretches = jax.tree.map(lambda values: values.reshape(-1, size, *values.shape[1:]), (inputs, mask))
    stretch = jax.checkpoint(
        lambda state, now: _steps(options, reverse, kernel, bias, state, *now), prevent_cse=False
    )
    state, outputs = lax.scan(stretch, state, stretches, reverse=reverse)
    return state, outputs.reshape(time + padding, batch, -1)[:time]


def _forward(
    options: Options, reverse: bool, recurrent: Array, state: State, sums: Steps, mask: Mask
) -> tuple[tuple[State, Steps], tuple]:
    def step(state: State, now: tuple[Array, Mask]) -> tuple[State, tuple]:
        (last, before), (own, real) = state, now
        hidden, cell, gates = step_forward(own + product(last, recurrent, options), before, real)
        return (hidden, cell), (hidden, last, before, gates)

    state, (outputs, *tape) = lax.scan(step, state, (sums, mask), reverse=reverse)
    return (state, outputs), (recurrent, *tape)


def _backward(options: Options, reverse: bool, saved: tuple, cotangents: tuple[State, Steps]) -> tuple:
    (recurrent, lasts, cells, gates), (d_state, d_outputs) = saved, cotangents

    def step(d_state: State, now: tuple) -> tuple[State, Array]:
        (d_hidden, d_cell), (gates, before, d_output) = d_state, now
        d_sums, d_cell = step_backward(gates, before, d_hidden + d_output, d_cell)
        return (product(d_sums, recurrent.T, options), d_cell), d_sums

    d_state, d_sums = lax.scan(step, d_state, (gates, cells, d_outputs), reverse=not reverse)
    return product(_flat(lasts).T, _flat(d_sums), options), d_state, d_sums, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _recur(
    options: Options, reverse: bool, recurrent: Array, state: State, sums: Steps, mask: Mask
) -> tuple[State, Steps]:
    """Returns the last state and every output, given each step's sums of its inputs."""
    return _forward(options, reverse, recurrent, state, sums, mask)[0]


_recur.defvjp(_forward, _backward)
