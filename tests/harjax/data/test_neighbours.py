import dataclasses

import numpy as np
from scipy.ndimage import gaussian_filter1d

import harjax
from harjax.data.neighbours import Neighbours
from tests.harjax import toys


def test_pairs_are_near_in_one_recording_and_among_the_rows():
    windows, random = harjax.from_arrays(*toys.arrays(), rate_hz=20, stride=8), np.random.default_rng(0)
    windows = dataclasses.replace(windows, start=windows.start + 1000 * (np.arange(len(windows)) % 21 > 9))
    rows = random.permutation(len(windows))[:101]
    first, second = Neighbours(windows, rows).pairs(random).reshape(-1, 2).T
    assert len(set(first)) == 50
    assert {*first, *second} <= set(rows)
    assert np.all(windows.recording[first] == windows.recording[second])
    assert np.abs(windows.start[first] - windows.start[second]).max() <= 3 * toys.WINDOW
    assert np.mean(first != second) > 0.5


def test_smoothing_is_gaussian_and_stays_within_a_recording():
    windows, values = toys.windows(), np.random.default_rng(0).random((42, 2))
    values[21:] = 5
    smoothed = Neighbours(windows, np.arange(42)).smoothed(values)
    np.testing.assert_allclose(smoothed[4:17], gaussian_filter1d(values, 2, axis=0, radius=4)[4:17])
    np.testing.assert_allclose(smoothed[21:], 5)
