import numpy as np
import pytest
import scipy.stats

from harjax.results import changes
from harjax.results.metrics import Predictions, places


def pair(subject, label, *rights):
    rows, label = np.arange(len(label)), np.asarray(label)
    place = places(rows, np.full(len(rows), ""), 0.0 * rows, np.full(len(rows), ""))
    return tuple(
        Predictions(
            ("a", "b"),
            np.asarray(subject),
            label,
            np.eye(2)[np.where(right, label, 1 - label)],
            0 * rows,
            place,
        )
        for right in rights
    )


def test_the_interval_of_equally_recorded_people_is_that_of_a_paired_t_test():
    before, after = np.random.default_rng(0).random((2, 7, 30)) < np.array([0.6, 0.8])[:, None, None]
    found = changes.change(
        pair(np.repeat(list("1234567"), 30), np.zeros(210, int), before.ravel(), after.ravel())
    )
    expected = scipy.stats.ttest_rel(after.mean(axis=1), before.mean(axis=1)).confidence_interval()
    assert found["interval"] == pytest.approx(list(expected))


def test_one_block_of_windows_proves_nothing():
    assert changes.change(pair(["a"] * 6, [0] * 6, [False] * 6, [True] * 6))["interval"] == [-1, 1]


def test_a_lost_class_is_worse_though_the_accuracy_rises():
    label = np.repeat([0, 1], [160, 40])
    old = pair(["a"] * 200, label, label == 1, label == 0)
    verdict = changes.verdict({"old_subjects": old}, np.zeros(200, int))
    assert verdict["changes"]["old_subjects"]["interval"][0] > 0
    assert verdict["text"].startswith("worse on other people's b.")
