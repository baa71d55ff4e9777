import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen

from harjax.kernels import lstm as module
from harjax.kernels.lstm import lstm

TIME, BATCH, INPUTS, UNITS = 7, 8, 3, 5
RANDOM = np.random.default_rng(0)
ARGUMENTS = tuple(
    RANDOM.normal(0, 0.7, shape).astype(np.float32)
    for shape in [(INPUTS + UNITS, 4 * UNITS), (4 * UNITS,), (TIME, BATCH, INPUTS)]
)
COTANGENT = RANDOM.normal(size=(TIME, BATCH, UNITS)).astype(np.float32)
LENGTHS = np.array([7, 1, 4, 6, 2, 7, 3, 5])
MASK = np.arange(TIME)[:, None, None] < LENGTHS[:, None]


@pytest.fixture(autouse=True, params=["narrow", "rows", "filled rows", "accelerator"])
def form(request, monkeypatch):
    """Runs every test on each form of the loops. The accelerators' projects the inputs, as wide ones do on a CPU."""
    monkeypatch.setattr(module, "NARROW", UNITS if request.param == "narrow" else 0)
    monkeypatch.setattr(module, "_VECTOR", UNITS + 1 if request.param == "filled rows" else 1)
    monkeypatch.setattr(module, "on_cpu", lambda: request.param != "accelerator")


def outputs_and_gradients(function, arguments=ARGUMENTS):
    def both(*arguments):
        outputs, backward = jax.vjp(function, *arguments)
        return outputs, backward(COTANGENT)

    return jax.jit(both)(*arguments)


def flax_lstm(kernel, bias, inputs, reverse, padded):
    cell = {}
    for gate, columns, offset in zip("ifgo", jnp.split(kernel, 4, axis=1), jnp.split(bias, 4), strict=True):
        cell[f"i{gate}"] = {"kernel": columns[:INPUTS]}
        cell[f"h{gate}"] = {"kernel": columns[INPUTS:], "bias": offset}
    rnn = linen.RNN(linen.LSTMCell(UNITS), time_major=True, reverse=reverse, keep_order=True)
    outputs = rnn.apply(
        {"params": {"cell": cell}}, inputs, seq_lengths=jnp.asarray(LENGTHS) if padded else None
    )
    return jnp.where(MASK, outputs, 0) if padded else outputs


def textbook_lstm(kernel, bias, inputs):
    def step(state, sample):
        i, f, g, o = jnp.split(jnp.concatenate([sample, state[0]], axis=1) @ kernel + bias[None], 4, axis=1)
        cell = jax.nn.sigmoid(f) * state[1] + jax.nn.sigmoid(i) * jnp.tanh(g)
        hidden = jax.nn.sigmoid(o) * jnp.tanh(cell)
        return (hidden, cell), hidden

    return jax.lax.scan(step, (jnp.zeros((BATCH, UNITS)),) * 2, inputs)[1]


@functools.cache
def from_flax(reverse, padded):
    return outputs_and_gradients(lambda *a: flax_lstm(*a, reverse, padded))


@pytest.mark.parametrize("rematerialize", [False, True])
@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("reverse", [False, True])
def test_outputs_and_gradients_match_flax(reverse, padded, rematerialize):
    run = functools.partial(lstm, mask=MASK if padded else None, reverse=reverse, rematerialize=rematerialize)
    chex.assert_trees_all_close(outputs_and_gradients(run), from_flax(reverse, padded), atol=2e-5)


def test_rematerialising_keeps_little_more_than_the_inputs():
    inputs = np.zeros((400, BATCH, INPUTS), np.float32)

    def kept(**options):
        saved = jax.eval_shape(
            lambda *a: jax.vjp(functools.partial(lstm, **options), *a)[1], *ARGUMENTS[:2], inputs
        )
        return sum(leaf.size for leaf in jax.tree.leaves(saved))

    assert kept(rematerialize=True) < 1.5 * inputs.size < kept() / 5


def test_the_backward_pass_matches_autodiff_also_when_stacked():
    stacked = tuple(np.stack([argument, -2 * argument]) for argument in ARGUMENTS)
    ours, theirs = (
        jax.vmap(lambda *a, f=f: outputs_and_gradients(f, a))(*stacked) for f in (lstm, textbook_lstm)
    )
    chex.assert_trees_all_close(ours, theirs, atol=2e-5)


def test_bfloat16_is_near_float32_but_not_it():
    exact, rough = (outputs_and_gradients(lambda *a, d=d: lstm(*a, dtype=d)) for d in ("float32", "bfloat16"))
    chex.assert_trees_all_equal_dtypes(exact, rough)
    chex.assert_trees_all_close(exact, rough, atol=0.06)
    assert np.abs(exact[0] - rough[0]).max() > 1e-4
