"""cuDNN cannot run here, so JAX's own reference of it stands in. That tests the layout of what it is given."""

import functools

import jax
import pytest
from jax.experimental import rnn

from tests.harjax.kernels import cases


def reference(layer, lengths, inputs, hidden, cell, weights):
    features, units, layers, dropout, bidirectional, _ = layer
    parts = rnn.unpack_lstm_weights(weights, features, units, layers, bidirectional)
    with jax.numpy_rank_promotion("allow"):
        return rnn.lstm_ref(
            inputs, hidden, cell, *parts, lengths, features, units, layers, dropout, bidirectional
        )


def forward(inputs, hidden, cell, weights, lengths, *layer):
    return reference(layer, lengths, inputs, hidden, cell, weights), (lengths, inputs, hidden, cell, weights)


def backward(*arguments):
    *layer, (lengths, *primals), cotangents = arguments
    return *jax.vjp(functools.partial(reference, layer, lengths), *primals)[1](cotangents), lengths


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_the_layout_that_cudnn_is_given_suits_jaxs_reference_of_it(seed, monkeypatch):
    monkeypatch.setattr(rnn, "lstm_fwd", forward)
    monkeypatch.setattr(rnn, "lstm_bwd", backward)
    cases.check_lstm("cudnn", seed, stack=cases.STACKS.get(seed, ()))
