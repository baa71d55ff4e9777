import dataclasses
import re

import numpy as np
import pytest
from sklearn.calibration import calibration_curve

import harjax
from harjax.data.origins import with_origin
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
    assert not any(errors[key] for key in ("mislabelled", "turned", "mistakes", "people"))


def test_swapped_labels_come_before_a_lone_mistake_and_a_turned_device_is_not_blamed_on_labels():
    windows = study(60)
    predicted, swapped = windows.label.copy(), of(windows, "2", "run", "walk")
    predicted[windows.subject == "5"] = 0
    predicted[of(windows, "7", "sit")] = 2
    windows = turned(windows, windows.subject == "5")
    windows = dataclasses.replace(windows, label=np.where(swapped, 2 - windows.label, windows.label))
    errors = analyse(windows, predicted)
    assert [device.subject for device in errors["turned"]] == ["5"]
    assert [(row["subject"], row["taken_for"], row["swapped"]) for row in errors["mislabelled"]] == [
        ("2", "run", True),
        ("2", "walk", True),
        ("7", "walk", False),
    ]
    assert [(row["subject"], row["wrong"]) for row in errors["people"]] == [("2", 14), ("5", 14), ("7", 7)]


def test_a_mistake_that_the_model_makes_for_everyone_is_no_sign_of_a_wrong_label():
    windows = study()
    assert not analyse(windows, np.where(windows.label == 0, 2, windows.label))["mislabelled"]


def test_a_way_of_wearing_that_several_people_share_is_not_suspect():
    windows = study(12)
    errors = analyse(turned(windows, np.isin(windows.subject, list("1234"))), windows.label)
    assert not errors["turned"]


def test_two_people_are_too_few_to_judge_and_three_may_all_be_turned():
    assert not analyse(pair := turned(study(2), study(2).subject == "1"), pair.label)["turned"]
    windows = study(3)
    quarter_turns = np.array(
        [np.roll(w, int(s), 1) for w, s in zip(windows.signal, windows.subject, strict=True)]
    )
    errors = analyse(dataclasses.replace(windows, signal=quarter_turns), windows.label)
    assert (len(errors["turned"]), errors["mislabelled"]) == (3, [])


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
        assert [device[1:] for device in analyse(each, each.label)["turned"]] == [("4", "wrist")]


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
    assert (first["name"], first["from_s"], second["name"]) == (
        windows.recording[30],
        0.8,
        windows.recording[3],
    )
    drawn = [-float(point.split(",")[1]) for point in first["lines"]["acc_z"].split()]
    np.testing.assert_allclose(drawn, windows.signal[30, :, 2], rtol=0.01)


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
    windows = with_origin(windows, "arrays")  # As loading does, which reads every window once.
    read.clear()
    predictions = predictions_of(windows, random.integers(0, 3, count))
    result = outputs.result_head("evaluate", "blstm", windows) | {"test": score(predictions), "subjects": {}}
    report.write(tmp_path, "run", result, {}, None, windows, {"test": predictions})
    page = (tmp_path / "report.html").read_text()
    assert len(page) < 300_000 and sum(read) < 21_000
    assert len(re.findall("<figure>", page)) == 12
    assert page.index("<h2>Confusion") < page.index("<h2>Subjects") < page.index('class="traced"')


def test_predictions_name_their_files_and_are_read_back_whole(tmp_path):
    toys.write_study(tmp_path / "=study.csv", subjects=("-ann", "007", 'b"ob'))
    config = harjax.Config(
        model="knn", dataset="recordings", source=tmp_path / "=study.csv", window=20, stride=20
    )
    result = harjax.train(config, tmp_path / "run")
    for part in prediction_files.PARTS:
        name = prediction_files.NAMES[part]
        rows, read = (
            toys.table(tmp_path / "run" / name),
            prediction_files.read(tmp_path / "run", part),
        )
        assert list(rows[0])[-4:] == ["p_walk", "recording", "start_s", "file"]
        assert [float(row["start_s"]) for row in rows] == list(range(24))
        assert set(read.place["file"]) == {"=study.csv"}
        assert score(read) == result[part]
        path = tmp_path / "run" / name
        path.write_text(
            "\ufeff" + path.read_text() + "\n,,\n \n"
        )  # As an editor or a spreadsheet may save it.
        assert score(prediction_files.read(tmp_path / "run", part)) == result[part]


def test_a_tracker_gets_the_report_without_signals_or_names_of_recordings(tmp_path):
    windows = noise()
    windows = dataclasses.replace(windows, recording=np.char.add("private", windows.recording))
    harjax.train(harjax.Config(model="knn", features="raw"), tmp_path, data=windows)
    assert all(mark in (tmp_path / "report.html").read_text() for mark in ("<figure>", "private"))
    sent = "".join(Content.of(tmp_path, tmp_path, done=True).files.values())
    assert "Calibration" in sent and not re.search("<figure>|private", sent)
