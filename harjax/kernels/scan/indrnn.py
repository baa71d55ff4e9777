"""The IndRNN recurrence (Li, Li, Cook, Zhu and Gao 2018) as a scan, with its backward pass written by hand.

A step does little arithmetic, so the time goes on memory. Each loop therefore overwrites the array that it
reads, and takes the sums that batch norm needs while a step is in the cache.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from harjax.kernels.options import Mask, Options, Steps, Sums
from harjax.kernels.scan.tapes import at, put

Units = Float[Array, " units"]
Rows = Float[Array, "batch units"]


def _real(values: Rows, mask: Mask, step: Array) -> Rows:
    return values if mask is None else jnp.where(at(mask, step), values, 0)


def indrnn(
    recurrent: Units,
    bias: Units,
    inputs: Steps,
    centre: Units,
    mask: Mask,
    options: Options,
    used: Array | None,
) -> tuple[Steps, Sums]:
    """As `harjax.kernels.indrnn`."""
    return _indrnn(recurrent, bias, inputs, centre, mask)


@jax.custom_vjp
@jax.jit  # Like the other passes, so that layers of one shape are traced once.
def _indrnn(recurrent: Units, bias: Units, inputs: Steps, centre: Units, mask: Mask) -> tuple[Steps, Sums]:
    """The backward pass needs no inputs: where an output is positive, the unit was active."""

    # The loop carries what goes into the relu. Were it to carry what comes out, XLA would compute that twice.
    def step(now: Array, carry: tuple) -> tuple:
        total, tape, (first, second) = carry
        total = at(tape, now) + bias[None] + recurrent[None] * jnp.maximum(total, 0)
        hidden = jnp.maximum(total, 0)
        centred = _real(hidden - centre[None], mask, now)
        return total, put(tape, now, hidden), (first + centred, second + centred**2)

    zeros = jnp.zeros_like(inputs[0])
    return lax.fori_loop(0, len(inputs), step, (zeros, inputs, (zeros, zeros)))[1:]


def _forward(recurrent: Units, bias: Units, inputs: Steps, centre: Units, mask: Mask) -> tuple[tuple, tuple]:
    outputs, sums = _indrnn(recurrent, bias, inputs, centre, mask)
    return (outputs, sums), (recurrent, outputs, centre, mask)


@jax.jit
def _backward(saved: tuple, cotangents: tuple[Steps, Sums]) -> tuple[Units, Units, Steps, None, None]:
    (recurrent, outputs, centre, mask), (d_outputs, (d_first, d_second)) = saved, cotangents

    def step(done: Array, carry: tuple) -> tuple:
        (d_next, d_recurrent, d_bias, tape), now = carry, len(outputs) - 1 - done
        hidden = at(outputs, now)
        d_hidden = at(tape, now) + _real(d_first + 2 * d_second * (hidden - centre[None]), mask, now)
        d_input = jnp.where(hidden > 0, d_hidden + recurrent[None] * d_next, 0)
        return d_input, d_recurrent + d_next * hidden, d_bias + d_input, put(tape, now, d_input)

    zeros = jnp.zeros_like(outputs[0])
    _, d_recurrent, d_bias, d_inputs = lax.fori_loop(0, len(outputs), step, (zeros, zeros, zeros, d_outputs))
    return d_recurrent.sum(axis=0), d_bias.sum(axis=0), d_inputs, None, None


_indrnn.defvjp(_forward, _backward)


@jax.custom_vjp
def rescale(values: Steps, gain: Rows, shift: Rows) -> Steps:
    """Returns `values * gain + shift`. Its backward pass sums in a loop, which is faster than XLA's sum over time."""
    return values * gain[None] + shift[None]


@jax.jit
def _rescale_backward(saved: tuple[Steps, Rows], d_outputs: Steps) -> tuple[Steps, Rows, Rows]:
    values, gain = saved

    def step(now: Array, carry: tuple) -> tuple:
        own = at(d_outputs, now)
        return carry[0] + own * at(values, now), carry[1] + own

    return d_outputs * gain[None], *lax.fori_loop(0, len(values), step, (jnp.zeros_like(gain),) * 2)


rescale.defvjp(lambda values, gain, shift: (rescale(values, gain, shift), (values, gain)), _rescale_backward)
