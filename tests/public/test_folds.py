import csv
import dataclasses
import json

import numpy as np
import pytest
from sklearn import metrics as reference

import harjax
from tests.harjax import toys
from tests.public.commands import main


def noise(seed=0, people=6, each=20, shares=None):
    random = np.random.default_rng(seed)
    signal = random.normal(size=(people * each, toys.WINDOW, 3))
    label = random.choice(toys.CLASSES, len(signal), p=shares)
    return harjax.from_arrays(signal, label, np.arange(len(signal)) // each, rate_hz=20, stride=toys.WINDOW)


def sweep(workdir, grid=None, data=None, settings=None, **options):
    config = harjax.Config(**{"model": "knn", "features": "raw", "folds": 3} | (settings or {}))
    return harjax.sweep(config, grid or {}, workdir, data=noise() if data is None else data, **options)


def columns(path, *names):
    rows = toys.table(path)
    return [np.array([row[name] for row in rows]) for name in names]


def test_every_window_is_predicted_once_and_the_scores_are_scikit_learns(tmp_path):
    windows = harjax.select(noise(), np.arange(113))
    result = sweep(tmp_path, data=windows, settings={"folds": "loso", "validation_size": 0})
    names = "subject", "label", "predicted", "recording", "start_s", "fold"
    subject, label, predicted, recording, start_s, fold = columns(tmp_path / "predictions.csv", *names)
    assert sorted(zip(recording, start_s.astype(float), strict=True)) == sorted(
        zip(windows.recording, (windows.start / 20).round(3), strict=True)
    )
    test, folds = result["test"], result["folds"]
    assert test["accuracy"] == pytest.approx(reference.accuracy_score(label, predicted))
    assert test["macro_f1"] == pytest.approx(reference.f1_score(label, predicted, average="macro"))
    assert test["balanced_accuracy"] == pytest.approx(reference.balanced_accuracy_score(label, predicted))
    assert test["confusion_matrix"] == reference.confusion_matrix(label, predicted).tolist()
    people = [np.mean((label == predicted)[subject == name]) for name in "012345"]
    assert [own["accuracy"] for own in test["per_subject"].values()] == pytest.approx(people)
    for spread in (folds["over_people"], folds["over_folds"]):
        assert spread["accuracy"] == pytest.approx({"mean": np.mean(people), "std": np.std(people, ddof=1)})
    for own in folds["each"]:
        assert set(subject[fold == str(own["fold"])]) == set("012345") - set(own["subjects"]["train"])
    assert (result["validation"], test["met"], result["warnings"]) == (None, {}, [])


def test_each_fold_takes_the_setting_that_its_own_validation_prefers(tmp_path):
    result = sweep(tmp_path, {"neighbours": [1, 3, 5, 9]}, rank_by="macro_f1")
    rows = toys.table(tmp_path / "trials.csv")
    winners = [
        max((row for row in rows if row["fold"] == fold), key=lambda row: float(row["validation_macro_f1"]))
        for fold in "012"
    ]
    assert [own["trial"] for own in result["folds"]["each"]] == [row["trial"] for row in winners]
    assert len({row["neighbours"] for row in winners}) > 1
    theirs = [
        row["p_run"] for own in winners for row in toys.table(tmp_path / own["trial"] / "predictions.csv")
    ]
    assert columns(tmp_path / "predictions.csv", "p_run")[0].tolist() == theirs
    assert "validation macro F1" in result["ranked_on"]
    assert (list(result["ranking"][0]["test"]["met"]), result["test"]["met"]) == (["validated_on"], {})


def test_a_persons_labels_have_no_say_in_their_own_predictions(tmp_path):
    """Labelled as one setting predicts them, they would make it win any choice that they took part in."""
    windows, grid, settings = noise(), {"neighbours": [1, 3, 9]}, {"folds": "loso", "validation_size": 4}

    def of_the_first(name, data):
        result = sweep(tmp_path / name, grid, data, settings)
        return result, [row["p_run"] for row in toys.table(tmp_path / name / "predictions.csv")[:20]]

    first, predictions = of_the_first("plain", windows)
    loser = next(
        row
        for row in toys.table(tmp_path / "plain/trials.csv")
        if row["fold"] == "0" and row["trial"] != first["folds"]["each"][0]["trial"]
    )
    label = windows.label.copy()
    label[:20] = [
        toys.CLASSES.index(row["predicted"])
        for row in toys.table(tmp_path / "plain" / loser["trial"] / "predictions.csv")
    ]
    assert of_the_first("relabelled", dataclasses.replace(windows, label=label))[1] == predictions


@pytest.mark.thorough
def test_on_noise_the_best_of_thirty_settings_is_at_chance(tmp_path):
    seeds = 6
    results = [
        sweep(tmp_path / str(seed), {"neighbours": range(1, 31)}, noise(seed, each=60))
        for seed in range(seeds)
    ]
    error = np.sqrt(1 / 3 * 2 / 3 / (360 * seeds))
    pooled, chosen = (np.mean([own[part]["accuracy"] for own in results]) for part in ("test", "validation"))
    assert abs(pooled - 1 / 3) < 2.5 * error < chosen - 1 / 3


def test_seeds_and_divisions_are_rounds_of_which_the_first_is_shown(tmp_path):
    settings = {"model": "forest", "features": None, "trees": 3, "validation_size": 0}
    result = sweep(tmp_path / "all", {"seed": [0, 1], "split_seed": [0, 1]}, settings=settings)
    alone = sweep(tmp_path / "one", settings=settings | {"seed": 1, "split_seed": 1})
    first, *_, last = rounds = result["folds"]["rounds"]
    assert (len(rounds), result["test"]["windows"], first["accuracy"]) == (4, 120, result["test"]["accuracy"])
    assert (last["settings"], last["macro_f1"]) == ({"split_seed": 1, "seed": 1}, alone["test"]["macro_f1"])


def test_half_of_the_folds_are_no_score(tmp_path):
    result = sweep(tmp_path, shard="0/2")
    assert result["test"] is None and not (tmp_path / "predictions.csv").exists()
    assert any("unfinished" in warning for warning in result["warnings"])
    assert sweep(tmp_path, shard="1/2")["test"]["windows"] == 120
    widened = sweep(tmp_path, {"neighbours": [5, 7]}, shard="0/2")
    assert widened["test"]["windows"] == len(toys.table(tmp_path / "predictions.csv")) == 120


def test_a_choice_that_test_people_had_a_say_in_says_so(tmp_path):
    result = sweep(tmp_path, {"neighbours": [1, 9], "split_seed": range(8)}, settings={"folds": None})
    assert result["validated_on"] and result["test"]["met"]["validated_on"]
    assert toys.table(tmp_path / "predictions.csv")[0]["caveat"] == "validated on"


def test_no_score_steers_a_search_over_folds(tmp_path):
    drawn = []
    for seed in range(2):
        result = sweep(tmp_path / str(seed), data=noise(seed), search={"neighbours": "1:40"}, trials=14)
        drawn.append([row["neighbours"] for row in toys.table(tmp_path / f"{seed}/trials.csv")])
        assert not result["test"]["met"]
    assert drawn[0] == drawn[1] and len(set(drawn[0])) == 14


def test_folds_cannot_be_pruned(tmp_path):
    with pytest.raises(harjax.InputError, match="Leave out --prune"):
        harjax.sweep(toys.config(folds=3), {"units": [2, 4]}, tmp_path / "run", data=noise(), prune=True)
    assert not (tmp_path / "run").exists()


def test_a_grid_that_is_narrowed_to_its_winner_keeps_the_mark(tmp_path):
    whole = sweep(tmp_path, {"neighbours": [1, 3, 9]})
    winner = whole["ranking"][0]
    narrowed = sweep(tmp_path, {"neighbours": [winner["settings"]["neighbours"]]})
    assert narrowed["test"]["met"] == narrowed["ranking"][0]["test"]["met"] == winner["test"]["met"] != {}
    assert toys.table(tmp_path / "predictions.csv")[0]["caveat"] == "validated on"
    assert sweep(tmp_path, {"neighbours": [1, 3, 9]})["test"] == whole["test"]


def test_folds_that_run_one_at_a_time_are_no_rivals(tmp_path):
    assert not any(sweep(tmp_path, {"fold": [fold]})["test"]["met"] for fold in range(3))


def test_another_measure_ranks_a_finished_grid_again_without_training(tmp_path):
    lopsided, grid = noise(each=60, shares=[0.8, 0.1, 0.1]), {"neighbours": [1, 40]}
    first = sweep(tmp_path, grid, lopsided, {"folds": None})
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("trials/*/result.json")}
    second = sweep(tmp_path, grid, lopsided, {"folds": None}, rank_by="macro_f1")
    assert [own["ranking"][0]["settings"]["neighbours"] for own in (first, second)] == [40, 1]
    best, rival = (entry["validation_macro_f1"] for entry in second["ranking"])
    assert second["comparison"]["rivals"][0]["lead"] == pytest.approx(best - rival)
    assert written == {path: path.stat().st_mtime_ns for path in written}


def as_an_earlier_release_left_it(folder):
    result, rows = toys.result(folder), toys.table(folder / "predictions.csv")
    result["format_version"] = 1
    del result["source"], result["window_s"]
    for part in ("validation", "test"):
        del result[part]["balanced_accuracy"], result[part]["met"]
    (folder / "result.json").write_text(json.dumps(result))
    (folder / "validation_predictions.csv").unlink()
    with (folder / "predictions.csv").open("w", newline="") as file:
        csv.writer(file).writerows([list(rows[0])[:6], *(list(row.values())[:6] for row in rows)])


def test_the_folds_of_an_earlier_release_are_pooled(tmp_path):
    expected = sweep(tmp_path, {"neighbours": [1, 9]}, rank_by="balanced_accuracy")
    predictions = (tmp_path / "predictions.csv").read_bytes()
    for trial in tmp_path.glob("trials/*"):
        as_an_earlier_release_left_it(trial)
    result = sweep(tmp_path, {"neighbours": [1, 9]}, rank_by="balanced_accuracy")
    assert (result["test"], result["folds"]) == (expected["test"], expected["folds"])
    assert (tmp_path / "predictions.csv").read_bytes() == predictions


@pytest.mark.usefixtures("restore_logging")
def test_the_command_prints_the_pooled_score_and_can_refit_on_everyone(tmp_path, capsys):
    flags = ["--model=knn", "--window=24", "--simulated_subjects=3", "--folds=loso", "--validation_size=0"]
    assert main(["sweep", *flags, "--refit", f"--workdir={tmp_path}"]) == 0
    assert (
        f"pooled over 3 folds: accuracy {toys.result(tmp_path)['test']['accuracy']:.2%}"
        in capsys.readouterr().out
    )
    assert len(toys.result(tmp_path)["refit"]["subjects"]["train"]) == 3
