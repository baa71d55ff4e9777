"""What surrounds an accelerator's kernel. The kernel has the loop over time, and XLA all that needs none.

A backend is a module with `forward` and `backward`, whose arrays begin with an axis of members. An LSTM's
also has `padded`, which rounds its sizes up to whole blocks, and `GATES_SIDE_BY_SIDE`, which says that it wants
the gates by unit. Both passes take each member's units in use, and write zeros for the units past those.
"""

import functools
from types import ModuleType

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from harjax.kernels.norm_sums import sums_about
from harjax.kernels.options import Mask, Options, Steps, Sums, product
from harjax.kernels.stacking import as_stack

ByDirection = Float[Array, "directions time batch features"]


def rounded_up(count: int, size: int) -> int:
    """Returns the least multiple of `size` that holds `count`."""
    return -(-count // size) * size


def lstm(
    backend: ModuleType,
    kernel: Array,
    bias: Array,
    inputs: Steps,
    mask: Mask,
    options: Options,
    used: Array | None,
) -> Steps:
    """As `harjax.kernels.lstm`. Added units have no weights, and added steps and windows are masked."""
    (time, batch, features), directions, units = inputs.shape, len(bias), bias.shape[1] // 4
    options = options._replace(narrowed=used is not None)
    long, many, wide = backend.padded(options, time, batch, units)

    def widened(weights: Array, rows: int) -> Array:
        by_gate = jnp.pad(
            weights.reshape(directions, -1, 4, units), ((0, 0), (0, rows), (0, 0), (0, wide - units))
        )
        return (by_gate.mT if backend.GATES_SIDE_BY_SIDE else by_gate).reshape(directions, -1, 4 * wide)

    padding = (0, long - time), (0, many - batch), (0, 0)
    real = jnp.pad(jnp.ones((time, batch, 1)) if mask is None else mask.astype(jnp.float32), padding)
    rows = jnp.pad(inputs, padding).reshape(-1, features)
    sums = product(rows[None], widened(kernel[:, :features], 0), options) + widened(bias, 0)
    recurrent = widened(kernel[:, features:], wide - units)
    outputs = _lstm(
        backend, options, recurrent, sums.reshape(directions, long, many, -1), real, _count(used, units)
    )
    return jnp.concatenate(list(outputs[:, :time, :batch, :units]), axis=-1)


def _count(used: Array | None, units: int) -> Array:
    return jnp.asarray(units if used is None else used, jnp.int32)


def _lstm_forward(
    backend: ModuleType, options: Options, recurrent: Array, sums: ByDirection, real: Array, used: Array
) -> tuple[ByDirection, tuple]:
    recurrent = recurrent.astype(options.dtype)
    outputs, gates, cells = as_stack(functools.partial(backend.forward, options), used, recurrent, sums, real)
    return outputs, (used, recurrent, outputs, gates, cells)


def _lstm_backward(backend: ModuleType, options: Options, saved: tuple, d_outputs: ByDirection) -> tuple:
    used, recurrent, outputs, gates, cells = saved
    d_sums = as_stack(
        functools.partial(backend.backward, options), used, recurrent.mT, gates, cells, d_outputs
    )
    directions, _, _, units = outputs.shape
    lasts = jnp.stack([_one_step_late(outputs[direction], direction == 1) for direction in range(directions)])
    d_recurrent = product(
        lasts.reshape(directions, -1, units).mT, d_sums.reshape(directions, -1, 4 * units), options
    )
    return d_recurrent, d_sums, None, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _lstm(
    backend: ModuleType, options: Options, recurrent: Array, sums: ByDirection, real: Array, used: Array
) -> ByDirection:
    return _lstm_forward(backend, options, recurrent, sums, real, used)[0]


_lstm.defvjp(_lstm_forward, _lstm_backward)


def _one_step_late(outputs: Steps, reverse: bool = False) -> Steps:
    """Returns the output that each step began with."""
    zeros = jnp.zeros_like(outputs[:1])
    return jnp.concatenate([outputs[1:], zeros] if reverse else [zeros, outputs[:-1]])


def indrnn(
    backend: ModuleType,
    recurrent: Array,
    bias: Array,
    inputs: Steps,
    centre: Array,
    mask: Mask,
    options: Options,
    used: Array | None,
) -> tuple[Steps, Sums]:
    """As `harjax.kernels.indrnn`."""
    outputs = _indrnn(backend, options, recurrent, inputs + bias[None, None], _count(used, len(bias)))
    return outputs, sums_about(centre, outputs, mask)


def _indrnn_forward(
    backend: ModuleType, options: Options, recurrent: Array, sums: Steps, used: Array
) -> tuple[Steps, tuple]:
    outputs = as_stack(functools.partial(backend.forward, options), used, recurrent, sums)
    return outputs, (used, recurrent, outputs)


def _indrnn_backward(
    backend: ModuleType, options: Options, saved: tuple, d_outputs: Steps
) -> tuple[Array, Steps, None]:
    used, recurrent, outputs = saved
    d_sums = as_stack(functools.partial(backend.backward, options), used, recurrent, outputs, d_outputs)
    return (_one_step_late(outputs) * d_sums).sum(axis=(0, 1)), d_sums, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _indrnn(backend: ModuleType, options: Options, recurrent: Array, sums: Steps, used: Array) -> Steps:
    return _indrnn_forward(backend, options, recurrent, sums, used)[0]


_indrnn.defvjp(_indrnn_forward, _indrnn_backward)
