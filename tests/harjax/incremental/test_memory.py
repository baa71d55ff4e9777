import dataclasses

import jax
import numpy as np
import pytest

import harjax
from harjax.incremental.shots import pick_shots
from harjax.models.few_shot import GUESS_RIDGE, Shots
from harjax.storage import checkpoints, opening
from tests.harjax import toys
from tests.public.test_finetune import newcomers
from tests.public.test_safe_updates import ACTIVITIES, people, recalls, shared


def finetune(parent, workdir, data=None, **settings):
    config = harjax.FinetuneConfig(**{"shots": 3, "devices": 1} | settings)
    return harjax.finetune(parent, config, workdir, data=newcomers() if data is None else data)


def shots_of(folder, name):
    checkpoint = opening.find(folder)
    shots = checkpoint.part("shots", Shots)
    return shots.taking(shots.owner == checkpoint.record.key_of(name))


def test_shots_alone_teach_new_people_and_are_exported(trained, tmp_path):
    result = finetune(trained, tmp_path)
    assert result["new_subjects"]["before"]["accuracy"] < 0.8 < result["new_subjects"]["after"]["accuracy"]
    assert result["old_subjects"]["after"]["accuracy"] == result["old_subjects"]["before"]["accuracy"]
    ours, parents = (harjax.load(folder).weights for folder in (tmp_path, trained))
    assert all(np.array_equal(ours[name], array) for name, array in parents.items())
    assert finetune(trained, tmp_path) == result and checkpoints.newest_number(tmp_path) == 1
    harjax.export(tmp_path, tmp_path / "model.onnx")  # It compares the file with the checkpoint.


def test_the_scores_are_those_of_the_stored_model(trained, tmp_path):
    data = newcomers(["ann"])
    finetune(trained, tmp_path, data, shots=1)
    rows = toys.table(tmp_path / "predictions.csv")
    scored = np.array([[float(row[f"p_{name}"]) for name in toys.CLASSES] for row in rows])
    stored = harjax.load(tmp_path).probabilities(data.signal)
    assert len(scored) and np.abs(scored[:, None] - stored).max(axis=2).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("flags", [{}, {"shots": None, "blend": 1, "learning_rate": 1e-3}])
def test_a_later_update_keeps_earlier_peoples_shots(trained, tmp_path, flags):
    finetune(trained, tmp_path / "one")
    finetune(tmp_path / "one", tmp_path / "two", people(["cy"], ACTIVITIES), **flags)
    assert len(shots_of(tmp_path / "two", "Bo/b").label) == 9
    assert np.mean(list(recalls(tmp_path / "two", newcomers()).values())) > 0.8


def test_a_class_that_only_shots_taught_is_held_without_any_window(trained, tmp_path):
    scored = people(["x"], ACTIVITIES, seed=7)
    finetune(shared(trained, tmp_path / "a"), tmp_path / "one", people(["ann"], ["jump"]))
    assert min(recalls(tmp_path / "one", scored).values()) > 0.9
    confusing = people(["bob"], ["jump", "sit"], seed=3, rename={"jump": "run"})
    finetune(shared(tmp_path / "one", tmp_path / "b"), tmp_path / "two", confusing)
    assert recalls(tmp_path / "two", scored) == recalls(tmp_path / "one", scored)


def test_other_windows_are_learned_from_without_their_labels(trained, tmp_path):
    data = newcomers(["ann"])
    finetune(trained, tmp_path, data, unlabelled=True)
    shots = shots_of(tmp_path, "ann")
    is_guess = shots.ridge == np.float32(GUESS_RIDGE)
    assert shots.label[is_guess].tolist() == np.delete(data.label, pick_shots(data, 3, 0)).tolist()
    with pytest.raises(harjax.InputError, match="Give --shots"):
        finetune(trained, tmp_path / "no", data, unlabelled=True, shots=None)


def test_people_share_the_memory_and_keep_their_shots(trained, tmp_path, monkeypatch):
    monkeypatch.setattr("harjax.incremental.memory.MOST_SHOTS", 36)
    finetune(trained, tmp_path / "one", newcomers(["ann"]), unlabelled=True)
    finetune(tmp_path / "one", tmp_path / "two", people(["cy"]), unlabelled=True)
    before, after = (shots_of(tmp_path / name, "ann") for name in ("one", "two"))
    assert (len(before.label), len(after.label), len(shots_of(tmp_path / "two", "cy").label)) == (36, 18, 18)
    np.testing.assert_array_equal(after.keys[:9], before.keys[:9])


def test_padded_windows_and_a_released_model_keep_their_shots(trained, tmp_path):
    data = newcomers()
    data = dataclasses.replace(data, length=np.resize(np.int32([16, 12, 2, 14]), len(data)))
    finetune(trained, tmp_path / "one", data)
    released = harjax.Study("a", tmp_path / "study").release(tmp_path / "one", "model", temperature=2)
    ours, theirs = (
        harjax.load(folder).predict(data.signal, data.length) for folder in (tmp_path / "one", released)
    )
    assert ours.tolist() == theirs.tolist() != harjax.load(trained).predict(data.signal, data.length).tolist()


def at_odds():
    """What is walking for Ann is running for Bo, and the other way round."""
    signal, label, subject = toys.arrays(subjects=["ann", "Bö"], each=9, seed=3)
    swapped = [{"walk": "run", "run": "walk"}.get(name, name) for name in label]
    return harjax.from_arrays(signal, np.where(subject == "ann", label, swapped), subject, rate_hz=20)


def test_a_name_settles_what_people_disagree_on(trained, tmp_path):
    data = at_odds()
    scores = finetune(trained, tmp_path / "one", data)["new_subjects"]
    assert scores["after"]["accuracy"] < 0.8 < 0.95 < scores["by_name"]["accuracy"]
    finetune(tmp_path / "one", tmp_path / "two", people(["cy"]))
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
    with pytest.raises(harjax.InputError, match="without person="):
        finetune(harjax.load(tmp_path / "two", person="ann"), tmp_path / "three")
    for model in (tmp_path / "two", trained):
        with pytest.raises(harjax.InputError, match="no shots of anne"):
            harjax.load(model, person="anne")
