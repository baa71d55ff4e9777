import dataclasses
import json

import jax
import numpy as np
import pytest

import harjax
from harjax.incremental.shots import pick_shots
from harjax.storage import checkpoints, opening
from tests.harjax import toys
from tests.public.test_finetune import finetune, newcomers

FROZEN = {"learning_rate": 1e-12, "pose": 0}


def test_exemplars_alone_teach_new_people_and_are_exported(trained, tmp_path):
    result = finetune(trained, tmp_path, **FROZEN)
    assert result["new_subjects"]["before"]["accuracy"] < 0.8 < result["new_subjects"]["after"]["accuracy"]
    assert result["old_subjects"]["after"]["accuracy"] == result["old_subjects"]["before"]["accuracy"]
    newest = checkpoints.newest_number(tmp_path)
    assert finetune(trained, tmp_path, **FROZEN) == result
    assert checkpoints.newest_number(tmp_path) == newest
    heads = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("checkpoints/*/*.json"))]
    assert heads[-1]["format_version"] > 1  # The first release would ignore them, so it must refuse.
    harjax.export(tmp_path, tmp_path / "model.onnx")  # It compares the file with the checkpoint.


def test_a_later_update_keeps_earlier_peoples_exemplars(trained, tmp_path):
    finetune(trained, tmp_path / "one", **FROZEN)
    finetune(tmp_path / "one", tmp_path / "two", toys.windows(subjects=["cy"]), shots=None, **FROZEN)
    assert set(opening.find(tmp_path / "two").windows("shown").subject) == {"ann", "Bo/b"}
    data = newcomers()
    assert (
        np.mean(harjax.load(tmp_path / "two").probabilities(data.signal).argmax(axis=1) == data.label) > 0.8
    )


def test_without_replay_no_raw_window_is_kept_and_the_loss_is_announced(trained, tmp_path):
    finetune(trained, tmp_path / "one", replay_windows=0, **FROZEN)
    assert not opening.find(tmp_path / "one").under("shown")
    again = finetune(tmp_path / "one", tmp_path / "two", newcomers(["cy"]), **FROZEN)
    assert any("exemplars are lost" in warning for warning in again["warnings"])


def test_other_windows_are_learned_from_without_their_labels(trained, tmp_path):
    data = newcomers(["ann"])
    signal, label, _ = toys.arrays(subjects=["ann"], each=2, seed=4)
    extra = harjax.from_arrays(
        np.concatenate([data.signal, signal + np.float32([9, 0, -6])]),
        [*np.array(toys.CLASSES)[data.label], *label],
        ["ann"] * 42,
        rate_hz=20,
    )
    data = dataclasses.replace(extra, label=np.where(np.arange(42) < len(data), extra.label, -1))
    finetune(trained, tmp_path, data, unlabelled=True, **FROZEN)
    shown = opening.find(tmp_path).windows("shown")
    assert len(shown) == 42
    assert np.array(toys.CLASSES)[shown.label[27:33]].tolist() == label.tolist()
    with pytest.raises(harjax.InputError, match="Give --shots"):
        finetune(trained, tmp_path / "no", data, unlabelled=True, shots=None)


def test_a_wrong_label_on_a_scored_window_changes_nothing_that_is_learned(trained, tmp_path, monkeypatch):
    data = newcomers(["ann"])
    shots = pick_shots(data, 3, 0)
    monkeypatch.setattr("harjax.incremental.shots.pick_shots", lambda *_: shots)
    wrong = np.where(np.isin(np.arange(len(data)), shots), data.label, (data.label + 1) % 3)
    for name, label in (("right", data.label), ("wrong", wrong)):
        finetune(trained, tmp_path / name, dataclasses.replace(data, label=label), unlabelled=True, **FROZEN)
    right, wrong = (opening.find(tmp_path / name).best.exemplars for name in ("right", "wrong"))
    np.testing.assert_array_equal(right.coefficients, wrong.coefficients)


def test_people_share_the_memory_and_keep_their_shots(trained, tmp_path, monkeypatch):
    monkeypatch.setattr("harjax.incremental.exemplars.MOST_EXEMPLARS", 48)  # 12 are for replayed windows.
    finetune(trained, tmp_path / "one", newcomers(["ann"]), unlabelled=True, **FROZEN)
    finetune(tmp_path / "one", tmp_path / "two", newcomers(["cy"]), unlabelled=True, **FROZEN)
    one, two = (opening.find(tmp_path / name).windows("shown") for name in ("one", "two"))
    assert (len(one), np.unique(two.subject, return_counts=True)[1].tolist()) == (36, [18, 18])
    data = newcomers(["ann"])
    for shot in data.signal[pick_shots(data, 3, 0)]:
        assert (two.signal[two.subject == "ann"] == shot).all(axis=(1, 2)).any()


@pytest.mark.parametrize("strength", [0, 1])
def test_the_strengths_are_inherited(trained, tmp_path, strength):
    finetune(trained, tmp_path / "one", exemplars=strength, pose=2 * strength)
    finetune(tmp_path / "one", tmp_path / "two", newcomers(["cy"]))
    _, poses, exemplars = opening.find(tmp_path / "two").best
    found = (exemplars.strength, set(poses.strength)) if strength else (exemplars, poses)
    assert found == ((1, {2}) if strength else (None, None))


def at_odds():
    """What is walking for Ann is running for Bo, and the other way round."""
    signal, label, subject = toys.arrays(subjects=["ann", "Bö"], each=9, seed=3)
    swapped = [{"walk": "run", "run": "walk"}.get(name, name) for name in label]
    return harjax.from_arrays(signal, np.where(subject == "ann", label, swapped), subject, rate_hz=20)


def test_a_name_settles_what_people_disagree_on(trained, tmp_path):
    data = at_odds()
    scores = finetune(trained, tmp_path / "one", data, **FROZEN)["new_subjects"]
    assert scores["after"]["accuracy"] < 0.8 < 0.95 < scores["by_name"]["accuracy"]
    finetune(tmp_path / "one", tmp_path / "two", toys.windows(subjects=["cy"]), **FROZEN)
    own = harjax.select(data, data.subject == "Bö")
    for name, expected in (("Bö", 1), ("ann", 1 / 3)):
        result = harjax.evaluate(
            tmp_path / "two", harjax.EvaluateConfig(person=name), tmp_path / name, data=own
        )
        assert result["test"]["accuracy"] == pytest.approx(expected, abs=0.05)
    harjax.export(tmp_path / "two", tmp_path / "bo.stablehlo", person="Bö")
    exported = jax.export.deserialize((tmp_path / "bo.stablehlo").read_bytes()).call(np.asarray(own.signal))
    np.testing.assert_allclose(
        exported, harjax.load(tmp_path / "two", person="Bö").probabilities(own.signal), atol=1e-3
    )
    with pytest.raises(harjax.InputError, match="ann"):
        harjax.load(tmp_path / "two", person="anne")
    with pytest.raises(harjax.InputError, match="finetune --shots"):
        harjax.load(trained, person="ann")
