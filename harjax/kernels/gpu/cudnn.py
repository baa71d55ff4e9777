"""cuDNN's LSTM, for layers so wide that one multiprocessor would be slow to read their weights at every step.

It computes in float32, takes padding only at the end, and takes the members of a stack in turn. Even to
trace it needs a GPU, since cuDNN is asked for the size of its tape.

JAX is told that size in bytes, and allocates as many floats. Between the passes, only the part that cuDNN
writes is kept. JAX also fixes the standard algorithm, so this is not cuDNN's persistent kernel.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.experimental import rnn
from jaxtyping import Array

from harjax.kernels import Layer
from harjax.kernels.options import Mask, Options, Steps

_BYTES_A_FLOAT = 4


def scratch_bytes(layer: Layer, options: Options) -> int:
    """Returns what JAX allocates while one member's layer runs: the workspace and the whole tape."""
    sizes = layer.features, layer.units, 1, layer.batch, layer.time, 0.0, layer.directions == 2
    return _BYTES_A_FLOAT * sum(rnn.gpu_rnn.compute_rnn_workspace_reserve_space_sizes(*sizes, options.rough))


def lstm(
    kernel: Array, bias: Array, inputs: Steps, mask: Mask, options: Options, used: Array | None = None
) -> Steps:
    """As `harjax.kernels.lstm`."""
    (time, batch, features), directions, units = inputs.shape, len(bias), bias.shape[1] // 4
    # cuDNN has two biases a gate, which it adds.
    matrices = [part.T for own in kernel for part in (own[:features], own[features:])]
    biases = [part for own in bias for part in (own, jnp.zeros_like(own))]
    weights = jnp.concatenate([part.ravel() for part in matrices + biases])
    lengths = jnp.full(batch, time, jnp.int32) if mask is None else mask.sum(axis=(0, 2), dtype=jnp.int32)
    layer = (
        features,
        units,
        1,
        0.0,
        directions == 2,
        "high" if options.rough else "highest",
    )  # One layer, without dropout.
    outputs = _lstm(layer, inputs.swapaxes(0, 1), jnp.zeros((directions, batch, units)), weights, lengths)
    outputs = outputs.swapaxes(0, 1)
    return outputs if mask is None else jnp.where(mask, outputs, 0)


def _forward(layer: tuple, inputs: Array, zeros: Array, weights: Array, lengths: Array) -> tuple[Array, Any]:
    @sequential_vmap
    def run(inputs: Array, zeros: Array, weights: Array, lengths: Array) -> tuple[Array, Any]:
        (outputs, _, _), (*saved, tape) = rnn.lstm_fwd(inputs, zeros, zeros, weights, lengths, *layer)
        return outputs, (saved, tape[: -(-len(tape) // _BYTES_A_FLOAT)])

    outputs, (saved, written) = run(inputs, zeros, weights, lengths)
    return outputs, (saved, written, zeros)


def _backward(layer: tuple, kept: Any, d_outputs: Array) -> tuple:
    @sequential_vmap
    def run(saved: list[Array], written: Array, zeros: Array, d_outputs: Array) -> tuple:
        tape = jnp.pad(written, (0, (_BYTES_A_FLOAT - 1) * len(written)))
        arguments: tuple = *layer, (*saved, tape), (d_outputs, zeros, zeros)
        return rnn.lstm_bwd(*arguments)

    d_inputs, _, _, d_weights, _ = run(*kept, d_outputs)
    return d_inputs, None, d_weights, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _lstm(layer: tuple, inputs: Array, zeros: Array, weights: Array, lengths: Array) -> Array:
    return _forward(layer, inputs, zeros, weights, lengths)[0]


_lstm.defvjp(_forward, _backward)
