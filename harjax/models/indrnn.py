"""The IndRNN recurrence (Li, Li, Cook, Zhu and Gao 2018) as a scan, with its backward pass written by hand."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


@jax.custom_vjp
@jax.jit  # Like the backward pass, so that layers of one shape are traced once.
def indrnn(
    recurrent: Float[Array, " units"], inputs: Float[Array, "time batch units"]
) -> Float[Array, "time batch units"]:
    """Returns `h = relu(a + u ⊙ h)` at every step, from a zero state.

    The outputs are all that the backward pass needs: where one is positive, the unit was active.
    """

    def step(hidden: Array, now: Array) -> tuple[Array, Array]:
        hidden = jnp.maximum(now + recurrent[None] * hidden, 0)
        return hidden, hidden

    return lax.scan(step, jnp.zeros_like(inputs[0]), inputs)[1]


def _forward(recurrent: Array, inputs: Array) -> tuple[Array, tuple[Array, Array]]:
    outputs = indrnn(recurrent, inputs)
    return outputs, (recurrent, outputs)


@jax.jit
def _backward(saved: tuple[Array, Array], d_outputs: Array) -> tuple[Array, Array]:
    recurrent, outputs = saved

    def step(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (d_next, d_recurrent), (hidden, d_output) = carry, now
        d_input = jnp.where(hidden > 0, d_output + recurrent[None] * d_next, 0)
        return (d_input, d_recurrent + d_next * hidden), d_input

    zeros = jnp.zeros_like(outputs[0])
    (_, d_recurrent), d_inputs = lax.scan(step, (zeros, zeros), (outputs, d_outputs), reverse=True)
    return d_recurrent.sum(axis=0), d_inputs


indrnn.defvjp(_forward, _backward)
