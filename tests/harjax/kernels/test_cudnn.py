"""cuDNN cannot run here, so JAX's own reference of it stands in. That tests the layout of what it is given."""

import functools

import jax
import jax.numpy as jnp
import pytest
from jax.experimental import rnn

from harjax import kernels
from harjax.kernels.options import Options
from tests.harjax.kernels import cases


def reference(layer, lengths, inputs, hidden, cell, weights):
    features, units, layers, dropout, bidirectional, _ = layer
    parts = rnn.unpack_lstm_weights(weights, features, units, layers, bidirectional)
    with jax.numpy_rank_promotion("allow"):
        return rnn.lstm_ref(
            inputs, hidden, cell, *parts, lengths, features, units, layers, dropout, bidirectional
        )


def forward(inputs, hidden, cell, weights, lengths, *layer):
    """As JAX's, its tape has a float for each byte that is written. Here the weights are what is written."""
    tape = jnp.concatenate([weights, jnp.full(3 * len(weights), jnp.nan)])
    return reference(layer, lengths, inputs, hidden, cell, weights), (lengths, inputs, hidden, cell, tape)


def backward(*arguments):
    *layer, (lengths, *primals, tape), cotangents = arguments
    weights = tape.reshape(4, -1)[0]
    return *jax.vjp(functools.partial(reference, layer, lengths), *primals, weights)[1](cotangents), lengths


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    monkeypatch.setattr(rnn, "lstm_fwd", forward)
    monkeypatch.setattr(rnn, "lstm_bwd", backward)


@pytest.mark.parametrize("seed", [0, 1, 4])
def test_the_layout_that_cudnn_is_given_suits_jaxs_reference_of_it(seed):
    cases.check_lstm("cudnn", seed, stack=cases.STACKS.get(seed, ()))


def test_only_the_written_part_of_the_tape_is_kept():
    run = functools.partial(kernels.lstm, mask=None, options=Options("cudnn"))
    arrays = jnp.ones((1, 50, 160)), jnp.ones((1, 160)), jnp.ones((2, 1, 10))
    kept = jax.eval_shape(lambda: jax.vjp(run, *arrays)[1])
    assert max(leaf.size for leaf in jax.tree.leaves(kept)) == 50 * 160 + 2 * 160
