import dataclasses
import re

import numpy as np
import pytest
from sklearn.calibration import calibration_curve

import harjax
from harjax.data.record import Record
from harjax.data.rows import Lazy
from harjax.results import error_analysis, outputs, prediction_files, report
from harjax.results.metrics import Predictions, score
from harjax.results.tracking.content import Content
from tests.harjax import toys
from tests.public.test_folds import noise


def study(people=8):
    signal, label, subject = toys.arrays(subjects=range(1, people + 1))
    return harjax.from_arrays(signal, label, subject, recording=label, rate_hz=20, stride=8)


def predictions_of(windows, predicted, confidence=0.9):
    confidence = np.broadcast_to(confidence, len(windows))[:, None]
    probabilities = np.where(np.eye(3)[predicted], confidence, (1 - confidence) / 2).astype(np.float32)
    return Predictions.of_rows(windows, np.arange(len(windows)), probabilities, Record())


def analyse(windows, predicted, **options):
    return error_analysis.analyse({"test": predictions_of(windows, predicted, **options)}, windows)


def of(windows, subject, *names):
    return (windows.subject == subject) & np.isin(windows.label, [toys.CLASSES.index(name) for name in names])


def turned(windows, rows):
    return dataclasses.replace(windows, signal=np.where(rows[:, None, None], [1, -1, -1], 1) * windows.signal)


def test_a_sound_study_has_no_suspects():
    errors = analyse(windows := study(), windows.label)
    assert not any(errors[key] for key in ("turned_people", "mislabelled", "turned", "mistakes", "people"))


def test_swapped_labels_come_before_a_lone_mistake_and_a_turned_device_is_not_blamed_on_labels():
    windows = study()
    predicted, swapped = windows.label.copy(), of(windows, "2", "run", "walk")
    predicted[windows.subject == "5"] = 0
    predicted[of(windows, "7", "sit")] = 2
    windows = turned(windows, windows.subject == "5")
    windows = dataclasses.replace(windows, label=np.where(swapped, 2 - windows.label, windows.label))
    errors = analyse(windows, predicted)
    assert [(each.subject, each.turned) for each in errors["turned_people"]] == [("5", 3)]
    assert [(each.where.subject, each.resembles, each.swapped) for each in errors["mislabelled"]] == [
        ("2", "run", True),
        ("2", "walk", True),
        ("7", "walk", False),
    ]


def test_a_mistake_that_the_model_makes_for_everyone_is_no_sign_of_a_wrong_label():
    windows = study()
    assert not analyse(windows, np.where(windows.label == 0, 2, windows.label))["mislabelled"]


def test_one_turned_recording_is_named_and_a_way_of_wearing_that_several_share_is_not():
    windows = study(12)
    errors = analyse(turned(windows, of(windows, "3", "walk")), windows.label)
    assert (errors["turned_people"], list(errors["turned"])) == ([], [("3/walk", "3", "walk")])
    errors = analyse(turned(windows, np.isin(windows.subject, list("1234"))), windows.label)
    assert not errors["turned_people"] and not errors["turned"]


def test_positions_are_judged_apart():
    windows = study()
    wrist = turned(windows, windows.subject != "4").signal
    channels = tuple(f"{at}.acc_{axis}" for at in ("hip", "wrist") for axis in "xyz")
    side_by_side = dataclasses.replace(
        windows,
        signal=np.dstack([windows.signal, wrist]),
        schema=dataclasses.replace(windows.schema, channels=channels),
    )
    apart = dataclasses.replace(
        harjax.select(windows, np.tile(np.arange(len(windows)), 2)),
        signal=np.concatenate([windows.signal, wrist]),
        position=np.repeat(["hip", "wrist"], len(windows)),
        recording=np.concatenate([np.char.add(windows.recording, at) for at in ("hip", "wrist")]),
    )
    for each in (side_by_side, apart):
        assert [person[:2] for person in analyse(each, each.label)["turned_people"]] == [("4", "wrist")]


def test_calibration_matches_scikit_learn():
    windows, random = study(), np.random.default_rng(0)
    predicted, confidence = random.integers(0, 3, len(windows)), random.uniform(0.34, 1, len(windows))
    bins = analyse(windows, predicted, confidence=confidence)["bins"]
    accuracy, mean = calibration_curve(predicted == windows.label, confidence, n_bins=10)
    np.testing.assert_allclose([own[:2] for own in bins], np.c_[mean, accuracy], atol=1e-6)


def test_the_surest_mistake_comes_first_with_its_own_signal():
    windows = study()
    predicted, confidence = windows.label.copy(), np.full(len(windows), 0.6)
    predicted[[3, 30]], confidence[30] = 2, 0.95
    first, second = analyse(windows, predicted, confidence=confidence)["mistakes"]
    assert (first["name"], first["start_s"], second["name"]) == (
        windows.recording[30],
        0.8,
        windows.recording[3],
    )
    sketch = first["sketch"]
    down = np.array([float(point.split(",")[1]) for point in sketch["lines"]["acc_z"].split()])
    drawn = sketch["high"] - down / 100 * (sketch["high"] - sketch["low"])
    np.testing.assert_allclose(drawn, windows.signal[30, :, 2], atol=0.01)


@pytest.mark.parametrize("count", [20_000, pytest.param(1_000_000, marks=pytest.mark.thorough)])
def test_the_page_stays_small_and_reads_few_windows(tmp_path, count):
    few, random, read = study(), np.random.default_rng(0), []
    rows, number = random.integers(0, len(few), count), np.arange(count)
    windows = dataclasses.replace(
        harjax.select(few, rows),
        signal=Lazy(lambda own: read.append(len(own)) or few.signal[rows[own]], (count, toys.WINDOW, 3)),
        subject=(number // 400).astype(str),
        recording=(number // 40).astype(str),
    )
    predictions = predictions_of(windows, random.integers(0, 3, count))
    result = outputs.result_head("evaluate", "blstm", windows) | {"test": score(predictions), "subjects": {}}
    report.write(tmp_path, "run", result, {}, None, windows, {"test": predictions})
    page = (tmp_path / "report.html").read_text()
    assert len(page) < 300_000 and sum(read) < 21_000
    assert len(re.findall("<figure>", page)) == 12


def test_predictions_name_their_files_and_are_read_back_whole(tmp_path):
    toys.write_study(tmp_path / "=study.csv", subjects=("-ann", "007", 'b"ob'))
    config = harjax.Config(
        model="knn", dataset="recordings", source=tmp_path / "=study.csv", window=20, stride=20
    )
    result = harjax.train(config, tmp_path / "run")
    for part, name in prediction_files.NAMES.items():
        rows, read = toys.table(tmp_path / "run" / name), prediction_files.read(tmp_path / "run", part)
        assert list(rows[0])[-4:] == ["p_walk", "recording", "start_s", "file"]
        assert [float(row["start_s"]) for row in rows] == list(range(24))
        assert set(read.place["file"]) == {"=study.csv"}
        assert score(read) == result[part]


def test_a_tracker_gets_the_report_without_signals_or_names_of_recordings(tmp_path):
    windows = noise()
    windows = dataclasses.replace(windows, recording=np.char.add("private", windows.recording))
    harjax.train(harjax.Config(model="knn", features="raw"), tmp_path, data=windows)
    assert all(mark in (tmp_path / "report.html").read_text() for mark in ("<figure>", "private"))
    sent = "".join(path.read_text() for path in Content.of(tmp_path, tmp_path, done=True).files)
    assert "Calibration" in sent and not re.search("<figure>|private", sent)
