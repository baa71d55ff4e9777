"""The LSTM's loops with a row for each window, which suits all but the narrowest layers."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from harjax.kernels.lstm.cell import (
    Mask,
    Plan,
    State,
    activate,
    at,
    overwrite,
    product,
    put,
    step_backward,
    step_forward,
    with_constant,
)
from harjax.kernels.lstm.tanh import tanh


def _flat(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _joined_steps(plan: Plan, weights: Array, state: State, inputs: Array, mask: Mask) -> tuple:
    """One product a step, of its inputs and the last output side by side."""

    def step(state: State, now: tuple[Array, Mask]) -> tuple[State, tuple]:
        (hidden, cell), (sample, real) = state, now
        joined = jnp.concatenate([sample, hidden], axis=-1).astype(plan.dtype)
        gates = activate(product(joined, weights, plan.dtype), real)
        state = step_forward(gates, cell)
        return state, (state[0], joined, cell, gates)

    state, (outputs, joined, cells, gates) = lax.scan(
        step, state, (with_constant(inputs), mask), reverse=plan.reverse, unroll=plan.unroll
    )
    return state, outputs, [joined], cells, gates


def _projected_steps(plan: Plan, weights: Array, state: State, inputs: Array, mask: Mask) -> tuple:
    """One product of all the inputs, which each step completes and overwrites with its gates."""
    (time, batch, features), inputs = inputs.shape, with_constant(inputs)
    sums = product(_flat(inputs), weights[: 1 + features], plan.dtype).reshape(time, batch, -1)
    recurrent, order = weights[1 + features :], plan.order(time)

    def step(carry: tuple, steps: tuple) -> tuple[tuple, None]:
        (hidden, cell), (tape, own), kept = carry
        gates = activate(
            own + product(hidden, recurrent, plan.dtype), None if mask is None else at(mask, steps[0])
        )
        state = step_forward(gates, cell)
        kept = [
            put(so_far, steps[0], now) for so_far, now in zip(kept, (state[0], hidden, cell), strict=True)
        ]
        return (state, overwrite(tape, gates, steps), kept), None

    start = state, (sums, sums[order[0][0]]), [jnp.zeros((time, *state[0].shape))] * 3
    (state, (gates, _), (outputs, previous, cells)), _ = lax.scan(step, start, order, unroll=plan.unroll)
    return state, outputs, [inputs, previous], cells, gates


def _forward(plan: Plan, weights: Array, state: State, inputs: Array, mask: Mask) -> tuple[tuple, tuple]:
    weights, steps = weights.astype(plan.dtype), _projected_steps if plan.project else _joined_steps
    state, outputs, factors, cells, gates = steps(plan, weights, state, inputs, mask)
    return (state, outputs), (weights, factors, cells, gates, state[1])


def _backward(plan: Plan, saved: tuple, cotangents: tuple[State, Array]) -> tuple[Array, State, Array, None]:
    (weights, factors, cells, gates, last_cell), (d_state, d_outputs) = saved, cotangents
    time, batch, units = d_outputs.shape
    recurrent, order = weights[-units:].T, plan.order(time, backward=True)

    # Each step overwrites its gates with their gradient, which saves the largest buffer.
    def step(carry: tuple, steps: tuple) -> tuple[tuple, None]:
        (d_hidden, d_cell), squashed, (tape, gates) = carry
        cell = at(cells, steps[0])
        d_sums, d_cell = step_backward(gates, cell, squashed, (d_hidden + at(d_outputs, steps[0]), d_cell))
        return (
            (product(d_sums, recurrent, plan.dtype), d_cell),
            tanh(cell),
            overwrite(tape, d_sums, steps),
        ), None

    start = d_state, tanh(last_cell), (gates, gates[order[0][0]])
    (d_state, _, (d_sums, _)), _ = lax.scan(step, start, order, unroll=plan.unroll)
    d_weights = jnp.concatenate([product(_flat(factor).T, _flat(d_sums), plan.dtype) for factor in factors])
    d_inputs = product(_flat(d_sums), weights[1:-units].T, plan.dtype)
    return d_weights, d_state, d_inputs.reshape(time, batch, -1), None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def recur(plan: Plan, weights: Array, state: State, inputs: Array, mask: Mask) -> tuple[State, Array]:
    """Returns the last state and every output. The rows of `weights` are the bias, the inputs' and the state's."""
    return _forward(plan, weights, state, inputs, mask)[0]


recur.defvjp(_forward, _backward)
