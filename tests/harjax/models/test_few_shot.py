import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.kernel_ridge import KernelRidge

import harjax
from harjax.models.few_shot import Shots
from harjax.models.keys import ClassStatistics, KeySpace, window_statistics
from tests.harjax import toys


def problem(seed, classes=4):
    random = np.random.default_rng(seed)
    statistics = random.normal(size=(90, 6)).astype(np.float32)
    probabilities = random.dirichlet(np.ones(classes), 90).astype(np.float32)
    space = KeySpace.fit(statistics, probabilities, np.arange(90) % classes, np.full(90, "a"))
    return space, space.keys(statistics, probabilities), probabilities, random


def test_the_order_of_classes_is_that_of_scikit_learns_kernel_ridge():
    space, keys, before, _ = problem(0)
    label = np.arange(30) % 4
    after = (
        Shots.of(keys[:30], label, 1, 5, 0.1).shared(space, 4).apply_to_keys(space, keys[30:], before[30:])
    )
    similarity = np.exp(-np.sqrt(cdist(keys, keys[:30], "sqeuclidean") + 1e-4))
    reference = KernelRidge(0.1, kernel="precomputed").fit(
        similarity[:30], 5 * (np.eye(4)[label] - before[:30] / 2)
    )
    np.testing.assert_array_equal(
        after.argsort(), (np.log(before[30:]) + reference.predict(similarity[30:])).argsort()
    )
    assert (after.argmax(axis=1) != before[30:].argmax(axis=1)).any()


@pytest.mark.parametrize("seed", range(20))
def test_a_class_without_shots_neither_wins_nor_loses_a_window(seed):
    space, keys, before, random = problem(seed)
    taught = random.permutation(4)[: random.integers(1, 4)]
    shots = Shots.of(keys[:30], random.choice(taught, 30), 1, 100, 0.03).anchored(
        keys[30:50], np.arange(20) % 4
    )
    for correction in (shots.shared(space, 4), shots.personal(space, 4, 1, shots.shared(space, 4))):
        after = correction.apply_to_keys(space, keys, before)
        for absent in np.setdiff1d(range(4), taught):
            np.testing.assert_array_equal(after.argmax(axis=1) == absent, before.argmax(axis=1) == absent)


def test_windows_unlike_every_shot_keep_their_probabilities_and_get_no_new_class():
    space, keys, before, _ = problem(1)
    correction = Shots.of(keys[:30], np.arange(30) % 5, 1, 14, 0.03).shared(space, 5)
    after = correction.apply_to_keys(space, keys + 30, np.c_[before, np.zeros(90)])
    np.testing.assert_allclose(after[:, :4] / after[:, :4].sum(axis=1, keepdims=True), before, atol=1e-5)
    assert after[:, 4].max() < 0.02


def test_padding_changes_no_statistic():
    windows, config = toys.windows(each=1), harjax.Config().resolved()
    signal = np.asarray(windows.signal)
    short = harjax.from_arrays(signal[:, :9], None, windows.subject, rate_hz=20).schema
    np.testing.assert_allclose(
        window_statistics(signal, np.full(len(signal), 9), config, windows.schema),
        window_statistics(signal[:, :9], None, config, short),
        atol=1e-5,
    )
    assert np.isfinite(window_statistics(signal, np.ones(len(signal), int), config, windows.schema)).all()


def test_draws_have_the_mean_and_covariance_of_their_class():
    _, keys, _, random = problem(2)
    drawn, label = ClassStatistics.fit(keys, 2 * (np.arange(90) % 2), 3).draw(20_000, random)
    assert set(label) == {0, 2}
    np.testing.assert_allclose(drawn[label == 2].mean(axis=0), keys[1::2].mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.cov(drawn[label == 2].T), np.cov(keys[1::2].T, bias=True), atol=0.01)
