"""experiments/pretrain/."""

import dataclasses

import numpy as np
import pytest
from scipy.special import softmax

import harjax
from experiments.pretrain import activities, drawing, scoring, variations
from harjax.cli.main import main
from harjax.data.conversion import Conversion
from harjax.storage import pretrained
from tests.harjax import toys

# Each activity, and the simulated motion that stands for it.
MOTIONS = {"sitting": "sit", "walking": "walk", "running": "run", "stairs": "walk", "rowing": "jump"}


def dataset(window, motions=MOTIONS):
    random = np.random.default_rng(0)
    rows = [(subject, name) for subject in range(1, 4) for name in motions for _ in range(3)]
    signal = [toys.motion(motions[name], window, random) for _, name in rows]
    subject, label = zip(*rows, strict=True)
    return harjax.from_arrays(signal, label, subject, rate_hz=20)


def predictions(truth, probabilities):
    count = len(truth)
    return scoring.Predictions(
        np.array(truth), np.array(probabilities), np.zeros(count, bool), np.zeros(count)
    )


def test_stairs_without_a_direction_teach_both_and_other_movement_teaches_every_class():
    def taught(activity):
        parts = {"lab": dataset(80, {activity: "walk", "sitting": "sit"})}
        windows = drawing.training_set(parts, 780, np.random.default_rng(0))
        assert windows.signal.shape == (780, 60, 3)
        return dict(zip(windows.schema.classes, np.bincount(windows.label), strict=True))

    assert taught("stairs") == {"still": 312, "upstairs": 234, "downstairs": 234}
    assert taught("rowing") == dict.fromkeys(activities.CLASSES, 90) | {"still": 240 + 90}


def test_a_gait_with_a_rest_in_it_is_not_taught():
    windows = dataset(80, {"walking": "walk"})
    signal = windows.signal.copy()
    signal[0, 60:] = signal[0, 60]
    ((_, rows, _),) = drawing.teachable("lab", windows, signal)
    assert rows.tolist() == list(range(1, 9))


def test_cut_windows_change_their_pace_within_bounds_and_keep_gravity():
    signal = np.zeros((500, 80, 3))
    signal[..., 2] = 9.8 + np.sin(2 * np.pi * 2 * np.arange(80) / 20)
    vertical = drawing.paced(signal, np.random.default_rng(0))[..., 2] - 9.8
    pace = np.abs(np.fft.rfft(vertical, 2000)).argmax(axis=1) / 100 / 2
    np.testing.assert_allclose([pace.min(), pace.max()], np.exp([-0.25, 0.25]), atol=0.02)
    np.testing.assert_allclose(np.abs(vertical).max(axis=1), 1, atol=0.05)


def test_a_class_that_a_dataset_lacks_is_a_miss_and_either_direction_is_stairs():
    jumping, walking, either = np.eye(6)[5], np.eye(6)[1], [0, 0.4, 0, 0.3, 0.3, 0]
    found = predictions(["walking", "walking", "stairs", "other"], [walking, jumping, either, walking])
    assert scoring.f1_by_class(found) == pytest.approx({"walking": 200 / 3, "stairs": 100})


def test_the_temperature_undoes_a_known_one():
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, (20_000, 6))
    truth = np.array(activities.CLASSES)[(logits + random.gumbel(size=logits.shape)).argmax(axis=1)]
    honest = predictions(truth, softmax(2 * logits, axis=1))
    assert scoring.best_temperature([honest]) == pytest.approx(2, abs=0.06)
    assert scoring.calibration_error(honest.at(2)) < 1.5 < 10 < scoring.calibration_error(honest)


def test_the_calibration_error_weighs_each_bin_by_its_windows():
    sure, unsure = [0.95, 0.05, 0, 0, 0, 0], [0.55, 0.45, 0, 0, 0, 0]
    found = predictions(["still", "walking", "still"], [sure, sure, unsure])
    assert scoring.calibration_error(found) == pytest.approx(2 / 3 * (95 - 50) + 1 / 3 * (100 - 55))


def test_no_run_meets_what_it_is_scored_on(tmp_path, monkeypatch, capsys, restore_logging):
    def load(config):
        windows = dataset(config.window)
        return dataclasses.replace(windows, position=np.full(len(windows), "waist"))

    monkeypatch.setattr("harjax.studies.study.load_dataset", load)
    monkeypatch.setattr("harjax.results.report.write", lambda *_, **__: None)
    plain = [f"--{name}=0" for name in ("rotation", "mirroring", "scaling", "sway", "time_warp", "jitter")]
    flags = [
        "experiment",
        "--experiment=pretrain",
        f"--source={tmp_path}",
        f"--workdir={tmp_path / 'w'}",
        "--quick",
    ]
    flags += ["--model=lstm", "--units=2", "--features=raw", "--devices=1", *plain]
    assert main(flags) == 2
    assert "named like wisdm" in capsys.readouterr().err
    for name in ("hapt", "wisdm-dataset", "dsads", "umafall", "selfback", "pocket", "oxford_steps"):
        (tmp_path / f"{name}.zip").touch()
    assert main(flags) == 0

    cohorts = {"wisdm/2019", "dsads", "selfback", "pocket", "oxford_steps"}

    def learned_from(run):
        return {name.partition(":")[0] for name in toys.result(tmp_path / "w" / run)["subjects"]["train"]}

    for cohort in cohorts - {"oxford_steps"}:
        assert learned_from(f"without-{cohort.partition('/')[0]}-seed0") == cohorts - {cohort}
    assert learned_from("all-seed0") == cohorts
    assert [row["data"] for row in toys.result(tmp_path / "w")["tables"]["forms"]["rows"]] == [
        "HAPT",
        "UMAFall",
    ]


def test_training_shortens_windows_as_a_conversion_does_and_knows_the_names_that_evaluate_does():
    signal, model = np.random.default_rng(0).normal(size=(2, 60, 3)), dataset(60).schema
    convert = Conversion(dataclasses.replace(model, window=51), model, model.channels)
    np.testing.assert_allclose(convert(signal[:, 4:55]), variations.shortened(signal, 51), atol=1e-6)
    synonyms = pretrained.synonyms(activities.CLASSES)
    for name in activities.CLASSES:
        assert {synonyms.get(other, other) for other in activities.SCORED[name].activities} == {name}
