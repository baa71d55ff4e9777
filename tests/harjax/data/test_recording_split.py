import dataclasses

import numpy as np
import pytest

import harjax
from datasets_builders.schema import Schema, Windows
from harjax.cli.summaries import print_scores
from harjax.config.data import SplitSettings
from harjax.data.splits import split_windows
from harjax.errors import InputError
from tests.harjax import toys


def study(sessions, positions=("hip",)):
    """Each session is a list of its bouts' labels and numbers of windows, which overlap by three quarters."""
    rows = [
        (session, f"{session}/{position}#{bout}", position, label, 2 * number)
        for session, bouts in enumerate(sessions)
        for position in positions
        for bout, (label, count) in enumerate(bouts)
        for number in range(count)
    ]
    session, recording, position, label, start = map(np.array, zip(*rows, strict=True))
    return Windows(
        schema=Schema(channels=("acc_x",), classes=("a", "b", "c"), rate_hz=50, window=8),
        signal=np.zeros((len(rows), 8, 1), np.float32),
        label=label,
        subject=np.full(len(rows), "me"),
        recording=recording,
        start=start,
        split=np.full(len(rows), "train"),
        fingerprint="",
        position=position,
        session=session,
    )


def parts(windows, **settings):
    split = split_windows(windows, SplitSettings(split="recording", **settings))
    return split.train, split.validation, split.test


def test_whole_recordings_are_held_out_with_all_their_positions():
    windows = study([[(0, 9), (1, 9)]] * 10, positions=("hip", "arm"))
    assert [len(set(windows.session[rows])) for rows in parts(windows)] == [6, 2, 2]
    assert [len(set(windows.session[rows])) for rows in parts(windows, test_size=3, validation_size=0)] == [
        7,
        0,
        3,
    ]
    assert len({tuple(parts(windows, split_seed=seed)[2]) for seed in range(5)}) > 1


def test_a_class_with_one_recording_gives_its_last_stretch():
    windows = study([[(0, 20)], [(1, 9)], [(1, 9)], [(1, 9)]])
    train, validation, test = (rows[windows.label[rows] == 0].tolist() for rows in parts(windows))
    assert (train, validation, test) == (list(range(7)), [10, 11, 12], [16, 17, 18, 19])


@pytest.mark.parametrize("seed", range(20))
def test_every_part_has_every_class_and_no_two_share_a_sample(seed):
    rng = np.random.default_rng(seed)
    sessions = [
        [(label, rng.integers(20, 30)) for label in rng.integers(3, size=rng.integers(1, 4))]
        for _ in range(5)
    ]
    windows = study(
        [*sessions[: rng.integers(6)], [(0, 20), (1, 20)]], positions=("hip", "arm")[: rng.integers(1, 3)]
    )
    found = parts(windows, split_seed=seed)
    samples = [
        {(windows.recording[r], windows.start[r] + at) for r in rows for at in range(8)} for rows in found
    ]
    assert sum(map(len, samples)) == len(set.union(*samples))
    assert all(set(windows.label[rows]) == set(windows.label) for rows in found)


def test_what_cannot_be_split_so_is_refused():
    with pytest.raises(InputError, match="a is too short"):
        parts(study([[(0, 3)], [(1, 30)]]))
    with pytest.raises(InputError, match="--split=recording ignores subjects"):
        parts(study([[(0, 30), (1, 30)]]), test_subjects=("me",))


def test_every_output_says_that_it_does_not_measure_new_people(tmp_path, capsys):
    windows = harjax.from_arrays(*toys.arrays(), rate_hz=20, recording=np.arange(126) % 7 > 3)
    windows = dataclasses.replace(windows, warnings=("A doubt about the files.",))
    result = harjax.train(toys.config(split="recording", epochs=1, test_size=1), tmp_path, data=windows)
    print_scores(result, str(tmp_path))
    assert (
        result["same_people"] and not result["leaking"] and "A doubt about the files." in result["warnings"]
    )
    for name in ("result.json", "report.html", "predictions.csv", "metrics.csv"):
        assert "new people" in (tmp_path / name).read_text()
    assert capsys.readouterr().out.count("(not on new people)") == 2
