"""Recordings are known by their samples, whatever they are called and however they are saved."""

import shutil

import numpy as np
import openpyxl
import polars as pl
import pytest

import harjax
from tests.harjax import toys

PEOPLE = ("01", "02", "03", "04")
FOREST = {"model": "forest", "trees": 2}


def table(person, activity, day=0):
    random = np.random.default_rng([int(person), toys.CLASSES.index(activity), day])
    acc = toys.motion(activity, 20 * toys.RATE_HZ, random)
    return pl.DataFrame(acc, ["acc_x", "acc_y", "acc_z"]).with_columns(
        time=np.arange(len(acc)) / toys.RATE_HZ
    )


def as_csv(frame, path, **options):
    frame.write_csv(path.with_suffix(".csv"), **options)


def as_excel(frame, path):
    book = openpyxl.Workbook()
    for row in (frame.columns, *frame.rows()):
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))


def in_g(frame, path):
    as_csv(frame.with_columns(pl.exclude("time") / 9.81), path, float_precision=4)


def write(folder, names, save=as_csv, day=0):
    """Writes a file for each activity of the people, who are given by their names in the folder."""
    for name, person in names.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        for activity in toys.CLASSES:
            (folder / name / activity).mkdir(exist_ok=True)
            save(table(person, activity, day), folder / name / activity / f"day{day}")
    return {
        "dataset": "recordings",
        "source": folder,
        "layout": "{subject}/{activity}/*",
        "data_dir": folder.parent / "prepared",
    }


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Learned from 01 and 02, was validated on 03 and tested on 04."""
    folder = tmp_path_factory.mktemp("known")
    data = write(folder / "study", {name: name for name in PEOPLE})
    config = harjax.Config(**FOREST, **data, window=40, validation_subjects=["03"], test_subjects=["04"])
    assert not harjax.train(config, folder / "run")["test"]["met"]
    return folder / "run"


def evaluate(run, tmp_path, data):
    return harjax.evaluate(run, harjax.EvaluateConfig(**data), tmp_path / "scores")


@pytest.mark.parametrize(
    "save",
    [
        as_csv,
        lambda frame, path: as_csv(frame, path, separator=";", float_precision=4),
        in_g,
        lambda frame, path: frame.write_parquet(path.with_suffix(".parquet")),
        as_excel,
    ],
    ids=["csv", "rounded", "g", "parquet", "excel"],
)
def test_a_renamed_and_resaved_file_is_still_marked(run, tmp_path, save):
    data = write(tmp_path / "study", {"1": "01", "P02": "02", "U3": "03", "u4": "04", "u5": "05"}, save)
    assert evaluate(run, tmp_path, data)["test"]["met"] == {"leaking": ["1", "P02"], "validated_on": ["U3"]}


def test_a_moved_folder_with_one_more_file_is_still_marked(run, tmp_path):
    shutil.copytree(run.parent / "study", tmp_path / "moved")
    data = write(tmp_path / "moved", {"05": "05"})
    assert evaluate(run, tmp_path, data)["test"]["met"] == {"leaking": ["01", "02"], "validated_on": ["03"]}


def test_a_renamed_persons_other_recordings_are_not_unseen(run, tmp_path):
    write(tmp_path / "study", {"ann": "01"})
    result = evaluate(run, tmp_path, write(tmp_path / "study", {"ann": "01", "bob": "05"}, day=1))
    assert list(result["unseen"]["per_subject"]) == ["bob"]


def test_the_warning_says_when_only_a_name_matched(run, tmp_path):
    result = evaluate(run, tmp_path, write(tmp_path / "study", {"01": "09"}))
    assert result["test"]["met"] == {"same_people": ["01"]}
    assert any("someone else of the same name" in warning for warning in result["warnings"])


def test_a_finetune_marks_a_renamed_person_and_scores_no_copy_of_a_shot(trained, tmp_path):
    config = harjax.FinetuneConfig(shots=2, **write(tmp_path / "first", {"ann": "11", "bob": "12"}))
    harjax.finetune(trained, config, tmp_path / "one")
    data = write(tmp_path / "second", {"Ann": "11", "p2": "13", "p2 - Copy": "13", "p3": "14"})
    result = harjax.finetune(
        tmp_path / "one", harjax.FinetuneConfig(shots=1, split_seed=1, **data), tmp_path / "two"
    )
    score = result["new_subjects"]["after"]
    assert (score["met"], list(score["per_subject"])) == ({"leaking": ["Ann"]}, ["Ann", "p3"])


@pytest.mark.parametrize(
    "settings",
    [
        {"test_subjects": ["02 - Copy"], "validation_size": 0},
        {"test_subjects": ["01"], "validation_subjects": ["02"]},
        {"test_subjects": ["02"], "validation_subjects": ["02 - Copy"]},
        {"folds": "loso", "fold": 1},
        {"split": "recording", "test_size": 0.5},
    ],
)
def test_a_copy_is_never_on_the_other_side_of_a_split(tmp_path, settings):
    write(tmp_path / "study", {name: name for name in PEOPLE})
    data = write(tmp_path / "study", {"02 - Copy": "02"}, lambda *given: as_csv(*given, float_precision=4))
    with pytest.raises(harjax.InputError, match=r"(?s)(?=.*02/)(?=.*02 - Copy/).*Remove the copy"):
        harjax.train(harjax.Config(**FOREST, **data, window=40, **settings), tmp_path / "run")


def test_copies_on_one_side_are_accepted(tmp_path):
    data = write(tmp_path / "study", {name: name for name in PEOPLE} | {"02 - Copy": "02"})
    windows = harjax.load_dataset(harjax.Config(**data, window=40))
    rows = harjax.split(windows, test_subjects=["02", "02 - Copy"])
    assert set(windows.subject[rows.test]) == {"02", "02 - Copy"}
