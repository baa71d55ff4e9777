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
    assert any(f"has seen the test subject {seen}," in warning for warning in result["warnings"])


def test_a_resume_knows_the_parent_by_its_content(trained, tmp_path):
    data, rate = toys.windows(), {"learning_rate": 0.01, "schedule": "constant"}
    harjax.train(started(trained, epochs=2, **rate), tmp_path / "whole", data=data)
    harjax.train(started(trained, **rate), tmp_path / "run", data=data)
    moved = shutil.copytree(trained, tmp_path / "moved")
    harjax.train(started(moved, epochs=2, **rate), tmp_path / "run", data=data)
    toys.assert_same_training(tmp_path / "whole", tmp_path / "run", tolerance=0)
    harjax.train(toys.config(epochs=5), moved, data=data)
    with pytest.raises(harjax.InputError, match="--init was checkpoint@"):
        harjax.train(started(moved, epochs=2, **rate), tmp_path / "run", data=data)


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
        ({}, {"init": ["a", "b"]}, "share one --init"),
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
