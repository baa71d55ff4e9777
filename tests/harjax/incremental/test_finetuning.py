import dataclasses

import numpy as np
import pytest

import harjax
from harjax.data.splits import Split
from harjax.incremental import inheritance, update
from harjax.incremental.parent import UpdateData
from harjax.incremental.update_settings import resolve_update
from harjax.storage import checkpoints, opening
from harjax.training.warm_start import WarmStart
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.public.test_finetune import finetune, newcomers


def parameters(workdir, column="blstm"):
    return opening.find(workdir).under(f"best.{column}.parameters")


@pytest.mark.thorough
def test_a_child_can_be_continued_and_its_memory_stays_bounded(trained, tmp_path):
    finetune(trained, tmp_path / "one", replay_windows=6)
    again = finetune(
        tmp_path / "one",
        tmp_path / "two",
        toys.windows(subjects=["ann", "cy"], each=12, seed=4),
        shots=None,
        blend=1,
    )
    assert again["new_subjects"]["before"]["met"] == {"same_people": ["ann"]}
    assert again["update_windows"] == 2 * 3 * 8
    one, two = (opening.find(tmp_path / name) for name in ("one", "two"))
    assert two.parent["checksum"] == checkpoints.checksum(one.head(), one.arrays)
    assert (two.parent["added"]["subjects"], two.parent["parent"]) == (2, one.parent)
    replay, reference = two.windows("replay"), two.windows("reference")
    assert np.bincount(replay.label).tolist() == [6, 6, 6]
    assert "cy" in replay.subject
    assert set(reference.subject) == {*toys.result(trained)["subjects"]["validation"], "ann", "Bo/b", "cy"}


def test_without_replay_old_classes_are_forgotten_and_no_window_is_kept(trained, tmp_path):
    data = newcomers(classes=["jump", "sit"])
    kept, lost = (
        finetune(trained, tmp_path / str(n), data, replay_windows=n, epochs=30, exemplars=0, blend=1)
        for n in (60, 0)
    )
    assert kept["old_subjects"]["after"]["accuracy"] > lost["old_subjects"]["after"]["accuracy"]
    assert kept["classes"] == ["run", "sit", "walk", "jump"]
    assert kept["new_subjects"]["after"]["per_class"]["jump"]["recall"] > 0.9
    assert not len(opening.find(tmp_path / "0").windows("replay"))


def test_every_update_takes_its_rate_and_augmentation_from_the_first_checkpoint(trained):
    first = opening.find(trained)
    first = dataclasses.replace(first, config=dataclasses.replace(first.config, rotation=40, masking=0.2))
    few = resolve_update(first, harjax.FinetuneConfig(shots=2))
    assert (few.learning_rate, few.rotation, few.masking) == (0.03 / 8, 40, 0.2)
    start, data = WarmStart(first, few, first.schema, same_task=True), UpdateData.of(first, newcomers())
    child = inheritance.child_of(start, data, Split(np.arange(5), np.arange(0), np.arange(0)))
    many = resolve_update(child, harjax.FinetuneConfig(masking=0.1))
    assert (many.learning_rate, many.rotation, many.masking) == (0.03 / 2, 40, 0.1)


@pytest.mark.thorough
def test_freezing_moves_only_the_head_and_a_pull_holds_the_weights_near(trained, tmp_path):
    start, moved = parameters(trained), {}
    for name, settings in {"free": {}, "pulled": {"pull": 10}, "frozen": {"head_only": True}}.items():
        finetune(trained, tmp_path / name, blend=1, **settings)
        moved[name] = {
            key: np.abs(value - start[key]).max() for key, value in parameters(tmp_path / name).items()
        }
    assert {key for key, change in moved["frozen"].items() if change} == {"head.kernel", "head.bias"}
    assert max(moved["pulled"].values()) < max(moved["free"].values()) / 5


def test_per_subject_models_equal_those_made_alone(trained, tmp_path):
    result = finetune(trained, tmp_path / "each", per_subject=True)
    finetune(trained, tmp_path / "alone", subjects=["Bo/b"])
    folder = tmp_path / "each" / result["models"]["Bo/b"]
    assert_same_training(folder, tmp_path / "alone", tolerance=1e-3)
    assert not opening.find(folder).has_shots_of("ann")
    with pytest.raises(harjax.InputError, match="one model a subject"):
        harjax.load(tmp_path / "each")


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        pytest.param({"model": "mblstm"}, 3, marks=pytest.mark.thorough),
        ({"model": "indrnn", "layers": 1, "short_window_s": 0.4}, 1),
    ],
)
def test_every_column_is_continued_and_its_statistics_are_kept(tmp_path, settings, changes):
    harjax.train(toys.config(epochs=1, devices=1, **settings), tmp_path / "parent", data=toys.windows())
    finetune(tmp_path / "parent", tmp_path / "child", epochs=1, devices=1, blend=1)
    old, new = (opening.find(tmp_path / name).under("best") for name in ("parent", "child"))
    changed = [name for name in old if not np.array_equal(old[name], new[name])]
    assert sum(name.endswith("head.kernel") for name in changed) == changes
    assert not [name for name in changed if ".statistics." in name]


def test_transfer_fuses_a_and_b_and_scores_what_neither_saw(trained, tmp_path, monkeypatch):
    tasks = []
    plans = update.Update.plans
    monkeypatch.setattr(
        update.Update, "plans", lambda task: tasks.extend(task.splits.values()) or plans(task)
    )
    config, data = harjax.FinetuneConfig(batch_size=16, devices=2, learning_rate=0.03, blend=1), newcomers()
    result = harjax.transfer(trained, config, tmp_path, data=data)
    # Of each twelve windows nine are divided in thirds, and a window overlaps both its neighbours.
    assert [sorted(set(task.train % 12)) for task in tasks] == [[0, 1, 2, 3, 4, 5], [3, 4, 5, 6, 7, 8]]
    assert [sorted(set(task.validation % 12)) for task in tasks] == [[7, 8], [0, 1]]
    assert {score["windows"] for score in result["new_subjects"].values()} == {6 + 2}
    assert result["new_subjects"]["after"]["accuracy"] > result["new_subjects"]["before"]["accuracy"]
    a, b, fused = (harjax.load(tmp_path / name).probabilities(data.signal) for name in ("a", "b", ""))
    np.testing.assert_allclose(fused, (a + b) / 2, atol=1e-6)
    assert np.abs(a - b).max() > 1e-3
    with pytest.raises(harjax.InputError, match="folder a or b"):
        finetune(tmp_path, tmp_path.with_name("further"))


def test_validation_windows_choose_the_epoch_and_are_not_scored(trained, tmp_path):
    plain, result = (
        finetune(trained, tmp_path / str(size), validation_size=size, shots=1) for size in (0, 0.25)
    )
    accuracies = [float(row["validation_accuracy"]) for row in toys.table(tmp_path / "0.25/metrics.csv")]
    assert opening.find(tmp_path / "0.25").progress["blstm"]["best_epoch"] > np.argmax(accuracies)
    assert (
        result["validation"]["windows"] + result["test"]["windows"]
        < plain["new_subjects"]["after"]["windows"]
    )
