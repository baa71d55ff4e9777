import dataclasses
import shutil

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import harjax
from tests.harjax import toys


def test_tensorboard_reads_the_history(trained):
    events = EventAccumulator(str(trained / "tensorboard")).Reload().Scalars("train_loss")
    expected = [float(row["train_loss"]) for row in toys.table(trained / "metrics.csv")]
    assert [event.value for event in events] == pytest.approx(expected)


def test_the_checkpoint_alone_gives_the_predictions(trained, tmp_path):
    shutil.copytree(trained / "checkpoints", tmp_path / "checkpoints")
    windows, model = toys.windows(), harjax.load(tmp_path)
    signal = windows.signal[np.isin(windows.subject, toys.result(trained)["subjects"]["test"])]
    expected = [
        [float(row[f"p_{name}"]) for name in toys.CLASSES] for row in toys.table(trained / "predictions.csv")
    ]
    np.testing.assert_allclose(model.probabilities(signal), expected, atol=1e-6)
    with pytest.raises(harjax.InputError, match="16 samples at 20 Hz"):
        model.predict(signal[:, :8])


@pytest.mark.parametrize("name", ["config.json", "result.json"])
def test_someone_elses_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(harjax.InputError, match="Use a new --workdir"):
        harjax.train(toys.config(), tmp_path, data=toys.windows())
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_more_epochs_continue_a_run(tmp_path):
    for folder, epochs in (("a", 2), ("a", 4), ("b", 4)):
        harjax.train(toys.config(epochs=epochs, schedule="constant"), tmp_path / folder, data=toys.windows())
    assert (tmp_path / "a/predictions.csv").read_bytes() == (tmp_path / "b/predictions.csv").read_bytes()


def test_one_class_and_leaking_are_flagged_everywhere(tmp_path):
    config = toys.config(
        split="window", class_weights="sit=0,walk=0", label_smoothing=0, select="last", epochs=20
    )
    result = harjax.train(config, tmp_path, data=toys.windows())
    assert "predicts one class, run" in result["warnings"][1]
    for name in ("report.html", "predictions.csv", "metrics.csv", "result.json"):
        assert "leaking" in (tmp_path / name).read_text().lower()


def test_online_descent_on_padded_windows_without_validation(tmp_path):
    signal, label, subject = toys.arrays()
    length = np.random.default_rng(0).integers(8, 17, len(label))
    signal[np.arange(16) >= length[:, None]] = np.nan
    data = harjax.from_arrays(signal, label, subject, rate_hz=20, length=length)
    settings = {
        "optimizer": "sgd",
        "batch_size": 1,
        "loss": "squared_error",
        "validation_size": 0,
        "dropout": 0,
    }
    result = harjax.train(toys.config(model="lstm", pooling="last", **settings), tmp_path, data=data)
    assert result["validation"] is None
    assert result["test"]["accuracy"] > 0.8


def test_a_model_too_large_is_refused_before_anything_is_made(tmp_path):
    with pytest.raises(MemoryError, match="needs about"):
        harjax.train(toys.config(units=1_000_000), tmp_path / "run", data=toys.windows())
    assert not (tmp_path / "run").exists()


def test_the_average_is_the_same_after_continuing(tmp_path):
    for folder, epochs in (("parts", 3), ("parts", 4), ("whole", 4)):
        config = toys.config(schedule="constant", average_epochs=3, epochs=epochs)
        harjax.train(config, tmp_path / folder, data=toys.windows())
    np.testing.assert_equal(*(harjax.load(tmp_path / name).weights for name in ("parts", "whole")))


def test_an_early_stop_averages_the_epochs_before_it(tmp_path):
    data, weights = toys.windows(), []
    noise = dataclasses.replace(data, label=np.random.default_rng(0).permutation(data.label))
    plain = toys.config(
        epochs=30, patience=2, select="last", after_epoch=lambda _, model: weights.append(model.weights)
    )
    harjax.train(plain, tmp_path / "last", data=noise)
    harjax.train(toys.config(epochs=30, patience=2, average_epochs=3), tmp_path / "mean", data=noise)
    assert 3 <= len(weights) < 27
    for name, kept in harjax.load(tmp_path / "mean").weights.items():
        np.testing.assert_allclose(kept, np.mean([own[name] for own in weights[-3:]], axis=0), atol=1e-6)


def test_patience_keeps_the_best_epoch_unless_told_otherwise():
    chosen = [
        harjax.Config(**given).resolved().select
        for given in ({}, {"patience": 3}, {"patience": 3, "select": "last"})
    ]
    assert chosen == ["last", "accuracy", "last"]


def test_the_default_model_takes_columns_in_place_of_features(tmp_path):
    config = toys.config(model="conv_blstm", stem=4, columns="compressed,upright")
    result = harjax.train(config, tmp_path, data=toys.windows())
    assert list(result["columns"]) == ["compressed", "upright"]
    assert harjax.load(tmp_path).config.features is None
    with pytest.raises(harjax.InputError, match="not both"):
        harjax.Config(columns="raw", features="all").resolved()


def test_the_default_recipe_takes_any_channels_and_says_that_it_cannot_rotate_them(tmp_path):
    data = harjax.from_arrays(*toys.arrays(), rate_hz=20, channels=["a", "b", "c"])
    result = harjax.train(harjax.Config(epochs=25, batch_size=16, devices=1), tmp_path, data=data)
    assert result["test"]["accuracy"] > 0.9
    assert "not rotated" in result["warnings"][0]
    with pytest.raises(harjax.InputError, match="--rotation needs"):
        harjax.train(harjax.Config(rotation=10), tmp_path / "asked", data=data)


@pytest.mark.parametrize("measure", ["macro_f1", "balanced_accuracy"])
def test_a_measure_chooses_the_epoch_where_accuracy_would_choose_another(tmp_path, measure):
    """With random and lopsided labels, accuracy rewards giving everything the commonest class."""
    signal, _, subject = toys.arrays()
    label = np.random.default_rng(0).choice(toys.CLASSES, len(signal), p=[0.7, 0.15, 0.15])
    config = toys.config(select=measure, epochs=12, schedule="constant", class_weights="balanced")
    result = harjax.train(config, tmp_path, data=harjax.from_arrays(signal, label, subject, rate_hz=20))
    rows = toys.table(tmp_path / "metrics.csv")
    curve, accuracies = ([float(row[f"validation_{name}"]) for row in rows] for name in (measure, "accuracy"))
    assert result["validation"][measure] == pytest.approx(max(curve))
    assert result["validation"]["accuracy"] < max(accuracies) - 0.01
