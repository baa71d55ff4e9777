"""What an update or a run from `--init` keeps depends on validation windows, and on none that is scored.

Each case would choose otherwise if its scored windows had a say, as the same change to the validation windows shows.
"""

import dataclasses
import shutil

import numpy as np
import pytest

import harjax
from harjax.incremental import shots
from tests.harjax import toys
from tests.harjax.honesty import cases
from tests.harjax.honesty.test_pairs import pin_the_division
from tests.public.test_finetune import newcomers
from tests.public.test_safe_updates import people


def choice(parent, folder, data, **flags):
    result = harjax.finetune(
        parent, harjax.FinetuneConfig(devices=1, batch_size=16, **flags), folder, data=data
    )
    return result["choices"]["."], result["verdict"]["result"]


@pytest.mark.parametrize("flags", [{"shots": 3}, {"learning_rate": 0.03}])
def test_the_old_windows_that_are_scored_have_no_say(trained, tmp_path, flags):
    """Old windows become the new people's, with the parent's wrong answers as labels, so any gain costs them."""
    data, made = newcomers(), {}
    answers = harjax.load(trained).probabilities(data.signal).argmax(axis=1)
    wrong = np.flatnonzero(answers != data.label)
    for kind in ("none", "reference", "guard"):
        (file,) = shutil.copytree(trained, tmp_path / kind).glob("windows-*.npz")
        arrays = dict(np.load(file))
        if kind != "none":
            rows = np.resize(wrong, len(arrays[f"{kind}.label"]))
            arrays |= {f"{kind}.signal": data.signal[rows], f"{kind}.label": answers[rows]}
        np.savez(file, **arrays)
        made[kind] = choice(tmp_path / kind, tmp_path / f"{kind}-child", data, **flags)
    cases.assert_same(cases.models(tmp_path / "none-child"), cases.models(tmp_path / "reference-child"))
    assert made["none"][0] == made["reference"][0] != made["guard"][0]
    assert made["reference"][1] == "worse" != made["none"][1]


def test_the_new_windows_that_are_scored_have_no_say(trained, tmp_path, monkeypatch):
    """Some windows get the parent's answers as labels, so that nothing gains on them."""
    data, flags, made = newcomers(range(20, 26)), {"validation_size": 0.25, "learning_rate": 0.03}, {}
    answers = harjax.load(trained).probabilities(data.signal).argmax(axis=1)
    split = shots.within_recordings(data, harjax.FinetuneConfig(**flags))
    pin_the_division(monkeypatch, data)
    for part, rows in {"none": [], "test": split.test, "validation": split.validation}.items():
        label = np.where(np.isin(np.arange(len(data)), rows), answers, data.label)
        made[part] = choice(trained, tmp_path / part, dataclasses.replace(data, label=label), **flags)[0]
    cases.assert_same(cases.models(tmp_path / "none"), cases.models(tmp_path / "test"))
    assert made["none"] == made["test"] != made["validation"]


def test_the_test_people_have_no_say_in_whether_init_is_kept(trained, tmp_path):
    """Training swaps two classes. Held-out people's labels agree with either the parent or the training."""
    swapped, kept = people(range(11, 17), rename={"walk": "run", "run": "walk"}), {}
    config = toys.config(
        init=trained,
        units=None,
        epochs=8,
        select="last",
        devices=1,
        validation_subjects=[15],
        test_subjects=[16],
    )
    for person in ("15", "16"):
        label = np.where(swapped.subject == person, 2 - swapped.label, swapped.label)
        result = harjax.train(config, tmp_path / person, data=dataclasses.replace(swapped, label=label))
        kept[person] = result["best_epoch"] == 0
    assert kept == {"15": True, "16": False}
    assert result["test"]["accuracy"] < result["parent"]["test"]["accuracy"]
