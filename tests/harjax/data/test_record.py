import numpy as np
import pytest

import harjax
from harjax.data.origins import NAME, RECORDING, origins, overlapping
from harjax.data.record import Finding, Record, Role
from tests.harjax import toys


@pytest.mark.parametrize("seed", range(20))
def test_findings_are_those_of_comparing_every_sample(seed):
    random = np.random.default_rng(seed)
    person, day, start = (
        random.integers(8, size=200),
        random.integers(2, size=200),
        random.integers(300, size=200),
    )
    data = harjax.from_arrays(
        np.zeros((200, 10, 1)), None, person, rate_hz=random.uniform(10, 2000), recording=day, start=start
    )
    met = {role: random.choice(np.flatnonzero(person // 2 == role), 25) for role in Role}
    record = Record()
    for role, rows in met.items():
        record = record.adding(role, origins(data)[rows])

    def expected(row):
        for role, finding in ((Role.LABELLED, Finding.LEAKING), (Role.UNLABELLED, Finding.SEEN_UNLABELLED)):
            own = met[role][person[met[role]] == person[row]]
            if np.any((day[own] == day[row]) & (np.abs(start[own] - start[row]) < 10)):
                return finding
            if len(own):
                return Finding.SAME_PEOPLE
        return Finding.VALIDATED_ON if person[row] in person[met[Role.VALIDATION]] else Finding.NONE

    assert record.findings(origins(data)).tolist() == [expected(row) for row in range(200)]


@pytest.mark.parametrize("stride", [1, 10])
def test_a_recording_takes_as_many_rows_as_the_root_of_its_windows(stride):
    data = harjax.from_arrays(np.zeros((900, 10, 1)), None, np.arange(900) % 3, rate_hz=30, stride=stride)
    assert len(Record().adding(Role.LABELLED, origins(data)).rows) == 1 + 3 * 19


def test_an_origin_survives_a_selection_and_a_pool_that_resamples():
    data = harjax.from_arrays(np.zeros((6, 20, 3)), ["a", "b"] * 3, [1] * 6, rate_hz=40, stride=15)
    pool = harjax.pool_datasets({"lab": harjax.select(data, [2, 3])}, rate_hz=20, window=4)
    record = Record().adding(Role.LABELLED, origins(pool))
    assert (record.findings(origins(data)) == Finding.LEAKING).tolist() == [
        False,
        True,
        True,
        True,
        True,
        False,
    ]


def test_a_line_of_records_has_one_salt_and_another_line_has_another():
    first, second = (origins(toys.windows(subjects=["ann"], each=each, seed=each)) for each in (2, 3))
    parent, other = (
        Record().adding(Role.LABELLED, first[:0]).adding(Role.LABELLED, own) for own in (first, second)
    )
    child = parent.adding(Role.VALIDATION, second)
    assert parent.key_of("ann") == child.key_of("ann") == child.personalised(parent).key_of("ann")
    assert parent.key_of("ann") in parent.rows[:, NAME]
    assert parent.key_of("ann") not in (other.key_of("ann"), parent.key_of("bob"))
    assert not np.isin(first[:, :RECORDING], child.rows).any()


def test_a_copy_marks_its_recording_and_the_rest_of_its_person():
    signal = np.random.default_rng(0).normal(size=(50, 20, 1))
    learned = harjax.from_arrays(signal[:20], None, ["u1"] * 20, rate_hz=20)
    scored = harjax.from_arrays(
        signal, None, ["U1"] * 40 + ["U2"] * 10, rate_hz=20, recording=np.arange(50) // 20
    )
    found = Record().adding(Role.LABELLED, origins(learned)).findings(origins(scored))
    assert found.tolist() == [Finding.LEAKING] * 20 + [Finding.SAME_PEOPLE] * 20 + [Finding.NONE] * 10


def test_no_neighbour_of_a_shot_is_scored_in_a_copy():
    signal = np.tile(np.random.default_rng(0).normal(size=(20, 20, 1)), (2, 1, 1))
    origin = origins(
        harjax.from_arrays(signal, None, np.repeat(["p2", "p2 - Copy"], 20), rate_hz=20, stride=10)
    )
    assert np.flatnonzero(overlapping(origin, origin[[5]])).tolist() == [4, 5, 6, *range(20, 40)]
