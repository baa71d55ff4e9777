import numpy as np
import pytest

from datasets_builders.signals.overlaps import find_starts

WINDOW = 12


def overlap(group, start, length):
    """For each pair of windows, whether the later begins within the earlier."""
    within = (start[:, None] <= start[None]) & (start[None] < (start + length)[:, None])
    return (within | within.T) & (group[:, None] == group[None])


@pytest.mark.parametrize("seed", range(20))
def test_windows_overlap_by_the_starts_found_exactly_if_they_share_samples(seed):
    random = np.random.default_rng(seed)
    recordings = random.normal(size=(3, 400, 1 + seed % 3)).astype(np.float32)
    if seed % 2:  # As a coarse sensor gives them, so that single values often repeat.
        recordings = np.round(8 * random.normal(size=(3, 400, 6))).astype(np.float32)
    person, start, length = random.integers(3, size=90), random.integers(380, size=90), np.full(90, WINDOW)
    signal = recordings[person[:, None], start[:, None] + np.arange(WINDOW)]
    found = find_starts(signal, length, person)
    np.testing.assert_array_equal(overlap(person, found, length), overlap(person, start, length))


def test_padding_is_no_part_of_a_window():
    recording = np.random.default_rng(0).normal(size=(40, 2)).astype(np.float32)
    signal = np.zeros((3, WINDOW, 2), np.float32)
    signal[0, :8], signal[1, :6], signal[2, :9] = recording[4:12], recording[:6], recording[30:39]
    assert find_starts(signal, np.array([8, 6, 9]), np.zeros(3, int)).tolist() == [4, 0, 4 + WINDOW]


def test_windows_that_share_nothing_are_laid_end_to_end_in_their_order():
    signal = np.random.default_rng(0).normal(size=(4, WINDOW, 3)).astype(np.float32)
    assert find_starts(signal, np.full(4, WINDOW), np.array([0, 1, 0, 0])).tolist() == [0, 0, 12, 24]


def test_a_signal_that_repeats_itself_gets_starts_all_the_same():
    ring = np.tile(np.arange(20, dtype=np.float32), 3)
    signal = np.array(
        [ring[start : start + WINDOW] for start in range(0, 40, 5)] + [np.zeros(WINDOW)], np.float32
    )
    found = find_starts(signal[..., None], np.full(9, WINDOW), np.zeros(9, int))
    assert found.min() == 0 and found[:4].tolist() == found[4:8].tolist()
    assert np.diff(found[:4]).tolist() == [5, 5, 5]
