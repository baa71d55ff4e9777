import shutil

import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from harjax.storage import opening
from tests.harjax import toys


def started(parent, **changes):
    return harjax.Config(**{"init": parent, "epochs": 1, "batch_size": 16, "learning_rate": 1e-9} | changes)


def test_a_run_starts_from_the_weights_and_keeps_the_lineage(trained, tmp_path):
    result = harjax.train(started(trained), tmp_path, data=toys.windows(subjects=range(11, 17)))
    parent, child = opening.find(trained), opening.find(tmp_path)
    for name, array in parent.under("best").items():
        np.testing.assert_allclose(child.arrays[f"best.{name}"], array, atol=1e-6)
    assert (child.config.model, child.config.units, result["warnings"]) == ("blstm", 4, [])
    assert child.parent["checksum"] == parent.identity
    assert child.seen == {"own": parent.subjects["train"] + result["subjects"]["train"]}
    assert str(trained) not in (tmp_path / "config.json").read_text()


def test_a_seen_test_subject_is_warned_of(trained, tmp_path):
    seen = toys.result(trained)["subjects"]["train"][0]
    result = harjax.train(started(trained, test_subjects=[seen]), tmp_path, data=toys.windows())
    assert result["test"]["met"] == {"leaking": [seen]}
    assert any(f"subject {seen}," in warning and "of test" in warning for warning in result["warnings"])


def test_a_resume_knows_the_parent_by_its_content(trained, tmp_path):
    data, rate = toys.windows(), {"learning_rate": 0.01, "schedule": "constant"}
    harjax.train(started(trained, epochs=2, **rate), tmp_path / "whole", data=data)
    harjax.train(started(trained, **rate), tmp_path / "run", data=data)
    moved = shutil.copytree(trained, tmp_path / "moved")
    harjax.train(started(moved, epochs=2, **rate), tmp_path / "run", data=data)
    toys.assert_same_training(tmp_path / "whole", tmp_path / "run", tolerance=0)
    harjax.train(toys.config(seed=1), tmp_path / "other", data=data)
    with pytest.raises(harjax.InputError, match="the run of --init has changed"):
        harjax.train(started(tmp_path / "other", epochs=2, **rate), tmp_path / "run", data=data)


@pytest.mark.parametrize("guessing", [False, True])
def test_a_child_goes_on_after_its_parent_has(trained, tmp_path, guessing):
    data, parent = toys.windows(), shutil.copytree(trained, tmp_path / "parent")
    settings = {"learning_rate": 0.01, "schedule": "constant"}
    if guessing:
        settings |= {"pseudo_labels": 0.7, "labelled_subjects": toys.result(trained)["subjects"]["train"][:1]}
    harjax.train(started(parent, epochs=2, **settings), tmp_path / "whole", data=data)
    harjax.train(started(parent, **settings), tmp_path / "run", data=data)
    harjax.train(toys.config(epochs=9), parent, data=data)
    harjax.train(started(parent, epochs=2, **settings), tmp_path / "run", data=data)
    toys.assert_same_training(tmp_path / "whole", tmp_path / "run", tolerance=0)
    assert opening.find(tmp_path / "run").parent["checksum"] == opening.find(trained).identity


def test_a_sweep_continues_its_trials_after_the_parent_has_gone_on_but_starts_none(trained, tmp_path):
    data, parent = toys.windows(), shutil.copytree(trained, tmp_path / "parent")
    harjax.sweep(started(parent, devices=1), {"seed": [0]}, tmp_path / "sweep", data=data)
    harjax.train(toys.config(epochs=9), parent, data=data)
    longer = started(parent, devices=1, epochs=2)
    assert harjax.sweep(longer, {"seed": [0]}, tmp_path / "sweep", data=data)["trials"]["done"] == 1
    with pytest.raises(harjax.InputError, match="--init is no longer checkpoint@"):
        harjax.sweep(longer, {"seed": [0, 1]}, tmp_path / "sweep", data=data)


def test_the_estimator_takes_other_channels_classes_and_rates(trained):
    signal, label, _ = toys.arrays(classes=("jump", "sit", "walk"))
    faster = np.repeat(np.concatenate([signal, signal], axis=2), 2, axis=1)
    channels = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
    classifier = harjax.ActivityClassifier(
        rate_hz=40, channels=channels, init=trained, epochs=3, batch_size=16, learning_rate=0.03
    )
    assert classifier.fit(faster, label).score(faster, label) > 0.9
    notes = " ".join(classifier.result_["notes"])
    for words in (
        "from 40 Hz to the checkpoint's 20 Hz",
        "zero weights: gyro_x",
        "new to the checkpoint: jump",
    ):
        assert words in notes


def test_a_sweep_starts_every_trial_from_it(trained, tmp_path):
    result = harjax.sweep(started(trained, devices=1), {"seed": [0, 1]}, tmp_path, data=toys.windows())
    assert result["trials"]["done"] == 2
    for trial in tmp_path.glob("trials/*"):
        assert toys.result(trial)["validation"] == toys.result(trained)["validation"]


@pytest.mark.parametrize(
    ("changes", "grid", "message"),
    [
        ({"units": 8}, {}, "has --units=4, so --units=8"),
        ({"model": "lstm"}, {}, "has --model=blstm"),
        ({"model": "spectral_blstm"}, {}, "has --model=blstm"),
        ({}, {"model": ["spectral_blstm", "blstm"]}, "has --model=blstm"),
        ({"stem": [4]}, {}, "has no --stem"),
        ({}, {"layers": [1, 2]}, "has --layers=1"),
        ({}, {"init": ["a", "b"]}, "not both"),
        ({"init": "checkpoint@0123456789ab"}, {}, "only records"),
        ({"init": "nowhere"}, {}, "no checkpoint in nowhere"),
    ],
)
def test_contradictions_are_refused_and_leave_nothing(trained, tmp_path, changes, grid, message):
    with pytest.raises(harjax.InputError, match=message):
        harjax.sweep(started(trained, **changes), grid, tmp_path / "run", data=toys.windows())
    assert not (tmp_path / "run").exists()


def test_the_default_model_contradicts_if_it_is_named(trained, tmp_path, capsys, restore_logging):
    assert main(["train", f"--init={trained}", "--model=spectral_blstm", f"--workdir={tmp_path}"]) == 2
    assert "has --model=blstm" in capsys.readouterr().err
