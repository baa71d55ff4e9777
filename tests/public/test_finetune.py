import shutil

import numpy as np
import pytest

import harjax
from tests.harjax import toys


def newcomers(subjects=("ann", "Bo/b"), classes=toys.CLASSES, **options):
    """People who carry the phone tilted, so that the parent gets them wrong."""
    signal, label, subject = toys.arrays(subjects=subjects, each=12, classes=classes, seed=9)
    return harjax.from_arrays(
        signal + np.float32([9, 0, -6]), label, subject, rate_hz=20, stride=8, **options
    )


def finetune(parent, workdir, data=None, **settings):
    config = harjax.FinetuneConfig(
        **{"shots": 3, "batch_size": 16, "devices": 2, "learning_rate": 0.03} | settings
    )
    return harjax.finetune(parent, config, workdir, data=newcomers() if data is None else data)


def test_from_a_checkpoint_alone_new_people_gain_and_old_ones_keep(trained, tmp_path):
    shutil.copytree(trained / "checkpoints", tmp_path / "parent/checkpoints")
    before = {path: path.read_bytes() for path in (tmp_path / "parent").rglob("*") if path.is_file()}
    result = finetune(tmp_path / "parent", tmp_path / "child")
    assert result["new_subjects"]["before"]["accuracy"] < 0.8 < result["new_subjects"]["after"]["accuracy"]
    assert result["old_subjects"]["after"] is None and "were not measured" in result["verdict"]["text"]
    old = toys.windows()
    assert (
        np.mean(harjax.load(tmp_path / "child").probabilities(old.signal).argmax(axis=1) == old.label) > 0.95
    )
    assert result["update_windows"] == 18
    assert result["new_subjects"]["after"]["windows"] < 72 - 18  # The shots' neighbours overlap them.
    assert before == {path: path.read_bytes() for path in (tmp_path / "parent").rglob("*") if path.is_file()}
    assert finetune(tmp_path / "parent", tmp_path / "child") == result
    with pytest.raises(harjax.InputError, match="never changed"):
        finetune(tmp_path / "parent", tmp_path / "parent")


def test_learning_from_a_validation_subject_retires_them(trained, tmp_path):
    subjects = toys.result(trained)["subjects"]["validation"]
    result = finetune(trained, tmp_path, toys.windows(), subjects=subjects)
    assert result["subjects"]["new"] == subjects
    assert result["old_subjects"] == {"before": None, "after": None}


def test_a_grown_head_keeps_the_old_outputs(trained, tmp_path):
    finetune(trained, tmp_path, newcomers(classes=["jump", "sit"]), learning_rate=1e-12, blend=1, exemplars=0)
    old, new = (harjax.load(folder).probabilities(toys.windows().signal) for folder in (trained, tmp_path))
    np.testing.assert_allclose(new[:, :3] / new[:, :3].sum(axis=1, keepdims=True), old, atol=1e-5)
    np.testing.assert_array_equal(new.argmax(axis=1), old.argmax(axis=1))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (newcomers(gravity=False), {}, "needs acceleration with gravity"),
        (newcomers(channels=["acc_x", "acc_y", "gyro_z"]), {}, "needs acc_z"),
        (newcomers(), {"subjects": ["anne"]}, "Did you mean 'ann'"),
    ],
)
def test_unusable_data_is_refused_before_anything_is_written(trained, tmp_path, data, settings, message):
    with pytest.raises(harjax.InputError, match=message):
        finetune(trained, tmp_path / "child", data, **settings)
    assert not (tmp_path / "child").exists()


def test_a_flag_that_does_nothing_is_warned_of(trained, tmp_path):
    result = finetune(trained, tmp_path, holdout=0.5, position_dropout=0.2)
    assert sorted(warning.split()[0] for warning in result["warnings"]) == ["--holdout", "--position_dropout"]


def test_patience_sets_windows_aside_and_stops_early(trained, tmp_path):
    result = finetune(trained, tmp_path / "a", patience=2, select="macro_f1", epochs=200, learning_rate=0.3)
    curve = [float(row["validation_macro_f1"]) for row in toys.table(tmp_path / "a/metrics.csv")]
    assert result["best_epoch"] + 2 <= len(curve) < 200
    assert curve[result["best_epoch"] - 1] == max(curve)
    assert len(toys.table(tmp_path / "a/validation_predictions.csv")) == result["validation"]["windows"] > 0
    with pytest.raises(harjax.InputError, match="need validation windows"):
        finetune(trained, tmp_path / "b", patience=2, validation_size=0)
