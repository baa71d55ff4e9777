import gzip
import json

import numpy as np
import pytest

import harjax
from harjax.storage import locks, opening
from tests.harjax import toys
from tests.harjax.weights import assert_same_training


def test_a_run_learns_and_scores_every_window(trained):
    result, epochs = toys.result(trained), toys.table(trained / "metrics.csv")
    predictions = toys.table(trained / "predictions.csv")
    assert result["test"]["accuracy"] > 0.9
    assert result["test"]["accuracy"] == np.mean([row["label"] == row["predicted"] for row in predictions])
    assert len(predictions) == result["test"]["windows"] == result["validation"]["windows"] == 21
    assert [row["epoch"] for row in epochs] == ["1", "2", "3", "4"]
    assert result["validation"]["accuracy"] == pytest.approx(
        max(float(row["validation_accuracy"]) for row in epochs)
    )
    # 84 windows are five batches of 16 and one of 4.
    assert [row["windows"] for row in opening.find(trained).progress["blstm"]["history"]] == [84] * 4
    assert json.loads((trained / "config.json").read_text())["versions"]["numpy"] == np.__version__


def test_statistics_and_replay_come_from_training_subjects_alone(trained):
    windows, checkpoint = toys.windows(), opening.find(trained)
    signal = windows.signal[np.isin(windows.subject, toys.result(trained)["subjects"]["train"])]
    statistics = checkpoint.under("best.blstm.statistics")
    np.testing.assert_allclose(statistics["input_mean"], signal.mean((0, 1)), atol=1e-4)
    np.testing.assert_allclose(statistics["input_deviation"], signal.std((0, 1)), rtol=1e-4)
    np.testing.assert_array_equal(checkpoint.windows("replay").signal, signal)


def test_other_work_is_refused_and_nothing_changes(trained):
    before = {path: path.read_bytes() for path in trained.rglob("*") if path.is_file()}
    for config, data, message in [
        (toys.config(units=5, seed=1), toys.windows(), "--units was 4, now 5; --seed was 0, now 1"),
        (toys.config(epochs=3), toys.windows(), "--epochs was 4, now 3"),
        (toys.config(), toys.windows(seed=1), "the data has changed"),
    ]:
        with pytest.raises(harjax.InputError, match=message):
            harjax.train(config, trained, data=data)
    with locks.locked(trained), pytest.raises(harjax.InputError, match="in use by another process"):
        harjax.train(toys.config(), trained, data=toys.windows())
    assert before == {path: path.read_bytes() for path in trained.rglob("*") if path.is_file()}


def test_divergence_stops_the_run_and_keeps_the_last_good_state(tmp_path):
    # The warm-up's two epochs are sound; the rate after it overflows the weights.
    config = toys.config(learning_rate=1e30, warmup_epochs=2, warmup_factor=1e-32)
    for _ in range(2):
        with pytest.raises(harjax.DivergedError, match=r"epoch 3\. The last good checkpoint is kept"):
            harjax.train(config, tmp_path, data=toys.windows())
    checkpoint = opening.find(tmp_path)
    assert len(checkpoint.progress["blstm"]["history"]) == 2
    assert all(np.isfinite(array).all() for array in checkpoint.arrays.values())
    assert not (tmp_path / "result.json").exists()


def test_averaging_keeps_the_mean_of_the_last_epochs(tmp_path):
    latest = []
    for epochs in (2, 3, 4):
        harjax.train(toys.config(schedule="constant", epochs=epochs), tmp_path / "each", data=toys.windows())
        latest.append(opening.find(tmp_path / "each").under("latest.blstm.weights"))
    harjax.train(toys.config(schedule="constant", average_epochs=3), tmp_path / "mean", data=toys.windows())
    for name, kept in opening.find(tmp_path / "mean").under("best.blstm").items():
        np.testing.assert_allclose(
            kept, np.mean([own[name] for own in latest], axis=0), atol=1e-5, err_msg=name
        )


def test_profiling_and_rematerialising_change_no_result(trained, tmp_path):
    harjax.train(toys.config(profile=True, rematerialize=True), tmp_path, data=toys.windows())
    assert_same_training(tmp_path, trained)
    (trace,) = tmp_path.glob("tensorboard/plugins/profile/*/perfetto_trace.json.gz")
    assert any(
        "while" in event.get("name", "")
        for event in json.loads(gzip.decompress(trace.read_bytes()))["traceEvents"]
    )
    for switch, model in (("rematerialize", "indrnn"), ("profile", "svm")):
        with pytest.raises(harjax.InputError, match=f"--{switch}"):
            harjax.train(harjax.Config(model=model, **{switch: True}), tmp_path / model, data=toys.windows())


@pytest.mark.thorough
def test_a_program_that_uses_64_bits_gets_the_same_model(trained, tmp_path):
    script = """
import jax
jax.config.update("jax_enable_x64", True)
folder, data = sys.argv[1], toys.windows()
harjax.train(toys.config(devices=2), f"{folder}/run", data=data)
harjax.sweep(toys.config(epochs=1, devices=1, model="indrnn", short_window_s=0.4), {}, f"{folder}/sweep", data=data)
harjax.finetune(f"{folder}/run", harjax.FinetuneConfig(shots=1, epochs=1, unlabelled=True), f"{folder}/more", data=data)
harjax.export(f"{folder}/more", f"{folder}/model.onnx")
assert harjax.load(f"{folder}/more").embed(data.signal).dtype == "float32" and jax.numpy.ones(1).dtype == "float64"
"""
    toys.finish(toys.python(script, tmp_path))
    assert_same_training(tmp_path / "run", trained, tolerance=0)
