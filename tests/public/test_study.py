import dataclasses

import numpy as np
import pytest

import harjax
from tests.harjax import toys

PAPER = {"dataset": "hapt", "window": 100, "model": "blstm", "units": 200, "epochs": 50}


def test_flags_win_over_quick_settings_and_those_over_the_papers(tmp_path):
    study = harjax.Study("a", tmp_path, overrides={"epochs": 3}, quick=True)
    config = study.config(PAPER, {"units": 8, "epochs": 1}, seed=4)
    assert (config.window, config.units, config.epochs, config.seed) == (100, 8, 3, 4)


def test_settings_stay_with_their_dataset_and_model(tmp_path):
    study = harjax.Study("a", tmp_path, overrides={"dataset": "uci_har", "sensors": "acc", "epochs": 3})
    config = study.config(PAPER, model="svm").resolved()
    assert (config.window, config.sensors, config.units, config.epochs) == (None, ("acc",), None, None)
    study.write()
    assert toys.result(tmp_path)["notes"] == ["svm runs without --epochs, for which it has no use."]


@pytest.mark.parametrize("plot", ["lines", "bars"])
def test_a_table_keeps_repeats_gaps_and_names(tmp_path, plot):
    rows = [
        {"who": "=<b>", "score": [np.float32(1), 3.0, None], "paper": None, "time": float("nan")},
        {"who": "$x", "score": [5.0], "time": np.int64(7)},
    ]
    harjax.Study("a", tmp_path).table("scores", "Scores", rows, plot=plot)
    assert toys.table(tmp_path / "scores.csv") == [
        {"who": "'=<b>", "score": "2", "score (deviation)": "1.41421356", "time": ""},
        {"who": "$x", "score": "5", "score (deviation)": "", "time": "7"},
    ]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;</th><td>2.00 ± 1.41" in page
    assert "data:image/png" in page


def test_a_study_never_writes_over_a_run(trained):
    with pytest.raises(harjax.InputError, match="belongs to `harjax train`"):
        harjax.Study("a", trained)


def test_an_archive_is_found_by_its_best_name(tmp_path):
    for name in ("WISDM_2019_watch.zip", "wisdm-dataset.zip", "HAPT Data Set"):
        (tmp_path / name).touch()
    study = harjax.Study("a", tmp_path / "w", overrides={"source": str(tmp_path)})
    assert study.archive("wisdm/2019_watch") == str(tmp_path / "wisdm-dataset.zip")
    assert study.archive("hapt") == str(tmp_path / "HAPT Data Set")
    with pytest.raises(harjax.InputError, match=r"named like umafall\*"):
        study.archive("umafall")
    with pytest.raises(harjax.InputError, match="Did you mean 'dsads'"):
        study.archive("dsad")


def test_the_scored_people_are_the_official_ones_or_a_fixed_third(tmp_path):
    study, everyone = harjax.Study("a", tmp_path), toys.windows(subjects=range(1, 9))
    assert study.scored_people(everyone) == ["3", "5", "4"]  # Published scores rest on this draw.
    phone, watch = toys.windows(subjects=range(1, 6)), toys.windows(subjects=range(3, 9))
    assert study.scored_people(phone, watch) == ["3", "5", "4"]
    official = dataclasses.replace(everyone, split=np.where(everyone.subject == "7", "test", "train"))
    assert study.scored_people(official) == ["7"]
