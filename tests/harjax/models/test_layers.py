import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from harjax.kernels.pooling import pool
from harjax.models.architecture import Architecture, Classifier, TrainedWeights
from harjax.models.layers import BatchNorm, Mode, patches
from tests.harjax import toys

VALUES = np.random.default_rng(0).normal(2, 3, (9, 4, 2)).astype(np.float32)
MASK = np.arange(9)[:, None, None] < np.array([9, 2, 5, 7])[:, None]


def test_pooling_reads_only_real_steps():
    directions = jnp.concatenate([VALUES, -VALUES], axis=-1)
    real = VALUES[:5, 2]
    np.testing.assert_allclose(pool(directions, MASK, "last", 2)[2], [*real[-1], *-real[0]])
    np.testing.assert_allclose(pool(directions, None, "last", 2)[2], [*VALUES[-1, 2], *-real[0]])
    np.testing.assert_allclose(pool(directions, MASK, "mean")[2, :2], real.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(pool(directions, MASK, "sum")[2, :2], real.sum(axis=0), rtol=1e-5)


def test_patches_make_a_convolution():
    kernel = np.random.default_rng(1).normal(size=(5, 2, 3)).astype(np.float32)
    expected = jax.lax.conv_general_dilated(
        VALUES, kernel, (2,), [(2, 2)], dimension_numbers=("WNC", "WIO", "WNC")
    )
    np.testing.assert_allclose(patches(VALUES, None, 5, 2)[0] @ kernel.reshape(10, 3), expected, atol=1e-4)


def test_blocks_hold_every_sample_once_and_pad_the_end():
    blocks, _ = patches(np.arange(1.0, 8).reshape(7, 1, 1), None, 3, 3)
    np.testing.assert_array_equal(blocks[:, 0], [[1, 2, 3], [4, 5, 6], [7, 0, 0]])


def test_batch_norm_leaves_out_padded_windows_and_steps():
    norm, real = BatchNorm(2), VALUES[:, :3][MASK[:, :3, 0]]
    normalised = norm(jnp.asarray(VALUES), MASK, Mode(weight=jnp.array([1.0, 1, 1, 0]), size=4))
    np.testing.assert_allclose(normalised, (VALUES - real.mean(axis=0)) / real.std(axis=0), atol=1e-4)
    np.testing.assert_allclose(norm.mean[...], 0.1 * 3 / 4 * real.mean(axis=0), rtol=1e-5)


def test_dropout_keeps_the_mean_with_one_mask_for_all_steps():
    mode = Mode(jax.random.split(jax.random.key(0), 50), 0.25)
    first, second = (np.asarray(mode.drop(jnp.ones((3, 50, 200)))) for _ in range(2))
    assert (first == 0).mean() == pytest.approx(0.25, abs=0.02)
    assert first.mean() == pytest.approx(1, abs=0.02)
    assert (first == first[0]).all()
    assert (first != second).any()


@pytest.mark.parametrize("model", ["conv_blstm", "lstm", "mblstm"])
def test_a_padded_window_scores_as_the_short_window_does(model):
    windows = toys.windows(subjects=[1], each=1)
    config = toys.config(model=model).resolved()
    long, short = (Architecture.of(config, dataclasses.replace(windows.schema, window=n)) for n in (16, 11))
    weights = [long.initial_weights([seed]) for seed in range(len(long.columns))]
    for column in weights:
        column.statistics["input_mean"] += 1
    padded = np.pad(windows.signal[:, :11], ((0, 0), (0, 5), (0, 0)))
    ours = jax.jit(long.probabilities)(TrainedWeights(weights), padded, np.full(3, 11))
    np.testing.assert_allclose(
        ours, jax.jit(short.probabilities)(TrainedWeights(weights), padded[:, :11]), atol=1e-5
    )


def test_the_papers_networks_have_their_sizes():
    def parameters(**settings):
        config = toys.config(**settings).resolved()
        weights = Architecture.of(config, toys.windows().schema).blank
        return sum(array.size for array in weights.parameters.values())

    assert parameters(model="lstm", units=200) == 4 * 200 * (3 + 200 + 1) + 201 * 3
    assert parameters(layers=2, units=10) == 2 * 40 * (3 + 11) + 2 * 40 * (20 + 11) + 21 * 3
    assert parameters(model="mblstm", units=None) == 2 * 16 * (9 + 5) + 9 * 6 + 2 * 40 * (6 + 11) + 21 * 3


def test_each_branch_scores_alone_and_their_mean_is_the_network():
    windows = toys.windows(subjects=[1], each=1)
    architecture = Architecture.of(toys.config(model="spectral_blstm").resolved(), windows.schema)
    weights, inputs = architecture.initial_weights([0]), architecture.features(windows.signal, None, 0)
    by_branch = jax.jit(lambda own: architecture.apply(own, inputs, None, Mode(), Classifier.by_branch)[0])
    before = by_branch(weights)
    whole = jax.jit(lambda: architecture.apply(weights, inputs, None, Mode())[0])()
    np.testing.assert_allclose(before.mean(axis=0), whole, atol=1e-5)
    weights.parameters["body.hidden.kernel"] *= 2
    assert [np.array_equal(*pair) for pair in zip(before, by_branch(weights), strict=True)] == [True, False]
