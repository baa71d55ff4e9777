import shutil

import numpy as np
import pytest

import harjax
from tests.harjax import toys
from tests.public.commands import main


def started(parent, **changes):
    return harjax.Config(**{"init": parent, "epochs": 1, "batch_size": 16, "learning_rate": 1e-9} | changes)


def test_a_seen_test_subject_is_warned_of(trained, tmp_path):
    seen = toys.result(trained)["subjects"]["train"][0]
    result = harjax.train(started(trained, test_subjects=[seen]), tmp_path, data=toys.windows())
    assert result["test"]["met"] == {"leaking": [seen]}
    assert any(f"subject {seen}," in warning and "of test" in warning for warning in result["warnings"])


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
