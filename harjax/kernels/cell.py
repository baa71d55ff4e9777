"""The arithmetic of one LSTM step and of its gradient, which the scan and the TPU's kernel share."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Rows = Float[Array, "batch units"]
Gates = Float[Array, "batch 4*units"]


def _parts(gates: Gates) -> list[Rows]:
    units = gates.shape[-1] // 4
    return [gates[..., gate * units : (gate + 1) * units] for gate in range(4)]


def step_forward(sums: Gates, cell: Rows, real: Array | None) -> tuple[Rows, Rows, Gates]:
    """Returns the next output, the next cell and the gates.

    Where `real` is false the gates are shut. That clears the state and has no slope, so the backward pass
    needs no mask.
    """
    i, f, g, o = _parts(sums)
    gates = jnp.concatenate([_sigmoid(i), _sigmoid(f), jnp.tanh(g), _sigmoid(o)], axis=-1)
    gates = gates if real is None else jnp.where(real, gates, 0)
    i, f, g, o = _parts(gates)
    cell = f * cell + i * g
    return o * jnp.tanh(cell), cell, gates


def step_backward(gates: Gates, before: Rows, d_hidden: Rows, d_cell: Rows) -> tuple[Gates, Rows]:
    """Returns the gradients of the gates' sums and of `before`, the cell that the step began with."""
    i, f, g, o = _parts(gates)
    squashed = jnp.tanh(f * before + i * g)
    d_cell += d_hidden * o * (1 - squashed**2)
    d_sums = [
        d_cell * g * i * (1 - i),
        d_cell * before * f * (1 - f),
        d_cell * i * (1 - g**2),
        d_hidden * squashed * o * (1 - o),
    ]
    return jnp.concatenate(d_sums, axis=-1), d_cell * f


def _sigmoid(x: Array) -> Array:
    return 0.5 * jnp.tanh(0.5 * x) + 0.5
