import dataclasses

import numpy as np
import pytest

import harjax
from harjax.incremental.shots import across_recordings
from harjax.storage import opening
from tests.public.test_finetune import finetune, newcomers


def on_two_days(data):
    """Ann's last four windows of each class are from a later recording. Bob has only one."""
    later = (np.arange(len(data)) % 12 >= 8) & (data.subject == "ann")
    names = [
        f"{name}-{day}#{label}" for name, day, label in zip(data.subject, later, data.label, strict=True)
    ]
    return dataclasses.replace(data, recording=np.array(names)), np.flatnonzero(later)


@pytest.mark.parametrize("shots", [3, None])
def test_no_recording_is_both_learned_from_and_scored(shots):
    data, later = on_two_days(newcomers())
    split = across_recordings(data, harjax.FinetuneConfig(shots=shots))
    used, scored = split.train, split.test
    assert not np.isin(split.unlabelled, later).any()
    assert scored.tolist() == later.tolist()
    assert len(used) == (18 if shots else 3 * 6 + 3 * 9)
    assert not np.isin(used, later).any()
    assert not len(across_recordings(data, harjax.FinetuneConfig(skip_other_recordings=True)).test)


def test_the_figure_stands_beside_the_usual_one_where_the_data_allows(trained, tmp_path):
    data, later = on_two_days(newcomers())
    scores = finetune(trained, tmp_path / "two", data)["other_recordings"]
    repeat = tmp_path / "two" / "other_recordings"
    right = harjax.load(repeat).probabilities(data.signal[later]).argmax(axis=1) == data.label[later]
    assert (scores["after"]["accuracy"], scores["before"]["windows"]) == (right.mean(), 12)
    assert (
        not (opening.find(repeat).windows("replay").signal[:, None] == data.signal[later]).all((2, 3)).any()
    )
    assert "Their other recordings" in (tmp_path / "two" / "report.html").read_text()
    alone = finetune(trained, tmp_path / "one")
    assert alone["other_recordings"] == {"before": None, "after": None}
    assert any("whether the gain lasts is not measured" in note for note in alone["notes"])
