import dataclasses

import numpy as np
import pytest

import harjax
from harjax.incremental import shots
from tests.harjax import toys

WINDOWS = toys.windows(subjects=[1, 2], each=12)


@pytest.mark.parametrize("seed", range(15))
def test_scored_windows_are_exactly_those_that_share_no_sample(seed):
    random = np.random.default_rng(seed)
    windows = dataclasses.replace(
        WINDOWS, recording=random.choice(["a", "b", "c"], 72), start=random.integers(0, 300, 72)
    )
    used = shots.pick_shots(windows, int(random.integers(1, 4)), seed)

    def samples(row):
        return {(windows.recording[row], windows.start[row] + offset) for offset in range(toys.WINDOW)}

    touched = set().union(*map(samples, used))
    assert shots.apart_from(windows, used).tolist() == [
        row for row in range(72) if not samples(row) & touched
    ]


def test_shots_are_per_person_and_class_and_more_add_to_fewer():
    two, three = (shots.pick_shots(WINDOWS, count, 0) for count in (2, 3))
    assert np.bincount(three // 12).tolist() == [3] * 6
    assert set(two) < set(three) != set(shots.pick_shots(WINDOWS, 3, 1))
    assert shots.pick_shots(harjax.select(WINDOWS, range(36)), 2, 0).tolist() == two[:6].tolist()


def test_shares_cut_each_position_at_the_same_time():
    assert set(shots.between(WINDOWS, 0.25, 0.5) % 12) == {3, 4, 5}
    carried = dataclasses.replace(WINDOWS, position=np.tile(np.repeat(["hips", "torso"], 6), 6))
    assert set(shots.between(carried, 0, 0.5) % 12) == {0, 1, 2, 6, 7, 8}
