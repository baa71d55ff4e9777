import jax
import numpy as np
import pytest
from flax import nnx
from scipy.special import expit

import harjax

X = np.random.default_rng(0).normal(size=(2, 5, 3)).astype(np.float32)
MASK = np.arange(5) < np.array([[5], [3]])


def plain_lstm(kernel, bias, steps):
    hidden, cell, outputs = np.zeros(4), np.zeros(4), []
    for step in steps:
        i, f, g, o = np.split(np.concatenate([step, hidden]) @ kernel + bias, 4)
        cell = expit(f) * cell + expit(i) * np.tanh(g)
        outputs.append(hidden := expit(o) * np.tanh(cell))
    return np.array(outputs)


def test_the_lstm_reads_each_window_both_ways_within_its_length():
    layer = harjax.LSTM(3, 4, bidirectional=True, rngs=nnx.Rngs(0))
    outputs = np.asarray(jax.jit(lambda x: layer(x, MASK))(X))
    kernel, bias = np.asarray(layer.kernel[...]), np.asarray(layer.bias[...]).reshape(2, -1)
    forward, backward = plain_lstm(kernel[0], bias[0], X[1, :3]), plain_lstm(kernel[1], bias[1], X[1, 2::-1])
    np.testing.assert_allclose(outputs[1, :3], np.hstack([forward, backward[::-1]]), atol=1e-6)
    assert not outputs[1, 3:].any()
    last = harjax.pool(jax.numpy.asarray(outputs), MASK, how="last", bidirectional=True)
    np.testing.assert_allclose(last[1], np.hstack([forward[-1], backward[-1]]), atol=1e-6)


def test_the_indrnn_follows_its_equation():
    layer = harjax.IndRNN(3, 4, steps=5, rngs=nnx.Rngs(0))
    outputs, hidden = np.asarray(jax.jit(lambda x: layer(x, MASK))(X)), np.zeros(4)
    for step in range(3):
        hidden = np.maximum(X[1, step] @ np.asarray(layer.kernel) + np.asarray(layer.recurrent) * hidden, 0)
        np.testing.assert_allclose(outputs[1, step], hidden, atol=1e-6)
    assert not outputs[1, 3:].any()


def test_a_wrong_width_is_named():
    with pytest.raises(ValueError, match=r"takes \[batch, time, 3\], not \[2, 5, 2\]"):
        harjax.IndRNN(3, 4, steps=5, rngs=nnx.Rngs(0))(X[..., :2])
