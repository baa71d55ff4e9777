"""cuDNN's LSTM, for layers so wide that one multiprocessor would be slow to read their weights at every step.

It computes in float32, takes padding only at the end, and takes the members of a stack in turn. Even to
trace it needs a GPU, since cuDNN is asked for the size of its tape.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.experimental import rnn
from jaxtyping import Array

from harjax.kernels.options import Mask, Options, Steps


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
    precision = options.precision if options.dtype == "float32" else "high"
    layer = (features, units, 1, 0.0, directions == 2, precision)  # One layer, without dropout.
    outputs = _lstm(layer, inputs.swapaxes(0, 1), jnp.zeros((directions, batch, units)), weights, lengths)
    outputs = outputs.swapaxes(0, 1)
    return outputs if mask is None else jnp.where(mask, outputs, 0)


def _forward(layer: tuple, inputs: Array, zeros: Array, weights: Array, lengths: Array) -> tuple[Array, Any]:
    run = sequential_vmap(lambda *arrays: rnn.lstm_fwd(*arrays, *layer))
    (outputs, _, _), saved = run(inputs, zeros, zeros, weights, lengths)
    return outputs, (saved, zeros)


def _backward(layer: tuple, kept: Any, d_outputs: Array) -> tuple:
    saved, zeros = kept
    run = sequential_vmap(lambda *arrays: rnn.lstm_bwd(*layer, *arrays))
    d_inputs, _, _, d_weights, _ = run(saved, (d_outputs, zeros, zeros))
    return d_inputs, None, d_weights, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _lstm(layer: tuple, inputs: Array, zeros: Array, weights: Array, lengths: Array) -> Array:
    return _forward(layer, inputs, zeros, weights, lengths)[0]


_lstm.defvjp(_forward, _backward)
