"""The LSTM's loops for a few units on a CPU. A step's values lie flat, unit by unit, so windows fill the vectors."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from harjax.kernels.lstm.cell import (
    Mask,
    Plan,
    State,
    activate,
    at,
    overwrite,
    product,
    step_backward,
    step_forward,
    with_constant,
)
from harjax.kernels.lstm.tanh import tanh


def _by_unit(values: Float[Array, "... batch n"]) -> Float[Array, "... n*batch"]:
    return values.swapaxes(-1, -2).reshape(*values.shape[:-2], -1)


def _by_window(values: Float[Array, "... n*batch"], batch: int) -> Float[Array, "... batch n"]:
    return values.reshape(*values.shape[:-1], -1, batch).swapaxes(-1, -2)


def _forward(plan: Plan, weights: Array, first: State, inputs: Array, mask: Mask) -> tuple[tuple, tuple]:
    batch, inputs = inputs.shape[1], with_constant(inputs)
    # Without the barrier XLA folds the transposition into every step's product, which is then slower.
    turned = lax.optimization_barrier(weights.T.astype(plan.dtype))

    def step(state: State, now: tuple[Array, Mask]) -> tuple[State, tuple]:
        (hidden, cell), (sample, real) = state, now
        sums = product(turned, jnp.concatenate([sample, hidden]).reshape(-1, batch), plan.dtype)
        gates = activate(sums, None if real is None else real.T).reshape(-1)
        state = step_forward(gates, cell)
        return state, (state[0], cell, gates)

    start, samples = jax.tree.map(_by_unit, (first, inputs))
    last, (outputs, cells, gates) = lax.scan(step, start, (samples, mask), reverse=plan.reverse)
    state, outputs = jax.tree.map(lambda values: _by_window(values, batch), (last, outputs))
    previous = jnp.concatenate(
        [outputs[1:], first[0][None]] if plan.reverse else [first[0][None], outputs[:-1]]
    )
    return (state, outputs), (weights, jnp.concatenate([inputs, previous], axis=-1), cells, gates, last[1])


def _backward(plan: Plan, saved: tuple, cotangents: tuple[State, Array]) -> tuple[Array, State, Array, None]:
    weights, joined, cells, gates, last_cell = saved
    (time, batch, units), (d_state, d_outputs) = cotangents[1].shape, jax.tree.map(_by_unit, cotangents)
    kernel, order = weights[1:], plan.order(time, backward=True)

    def step(carry: tuple, steps: tuple) -> tuple[tuple, Array]:
        (d_hidden, d_cell), squashed, (tape, gates) = carry
        cell = at(cells, steps[0])
        d_sums, d_cell = step_backward(gates, cell, squashed, (d_hidden + at(d_outputs, steps[0]), d_cell))
        d_joined = product(kernel, d_sums.reshape(-1, batch), plan.dtype).reshape(-1)
        d_sample, d_hidden = jnp.split(d_joined, [len(d_joined) - units * batch])
        return ((d_hidden, d_cell), tanh(cell), overwrite(tape, d_sums, steps)), d_sample

    start = d_state, tanh(last_cell), (gates, gates[order[0][0]])
    (d_state, _, (d_sums, _)), d_inputs = lax.scan(step, start, order)
    d_weights = product(d_sums.reshape(time, -1, batch), joined, plan.dtype).sum(axis=0).T
    d_state, d_inputs = jax.tree.map(lambda values: _by_window(values, batch), (d_state, d_inputs))
    return d_weights, d_state, d_inputs if plan.reverse else d_inputs[::-1], None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def recur(plan: Plan, weights: Array, state: State, inputs: Array, mask: Mask) -> tuple[State, Array]:
    """As `rows.recur`."""
    return _forward(plan, weights, state, inputs, mask)[0]


recur.defvjp(_forward, _backward)
