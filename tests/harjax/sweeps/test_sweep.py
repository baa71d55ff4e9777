import dataclasses
import shutil
import signal
import statistics
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import harjax
from harjax.data.splits import split_windows
from harjax.storage import opening
from harjax.sweeps import grid, jobs
from harjax.sweeps.outcomes import Row
from harjax.sweeps.pictures import heat_maps
from harjax.sweeps.planning import TrainingPlanner
from harjax.sweeps.ranking import rank
from harjax.training.execution import execute
from tests.harjax import toys
from tests.harjax.training.test_resume import stop_at_call
from tests.harjax.weights import assert_same_training
from tests.public.test_sweep import GRID, sweep
from tests.sampling import sampled


def scores(workdir):
    return {
        row["trial"]: (row["status"], row["validation_accuracy"], row["test_accuracy"])
        for row in toys.table(workdir / "trials.csv")
    }


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("sweep")
    sweep(workdir)
    return workdir


@pytest.fixture
def stacks(monkeypatch):
    """Lists the trials of each stack that gets trained."""
    seen = []

    def noted(plans, *rest):
        seen.append([plan.workdir.name for plan in plans])
        return execute(plans, *rest)

    monkeypatch.setattr(jobs, "execute", noted)
    return seen


def test_a_stacked_trial_equals_the_run_alone(whole, trained):
    assert_same_training(whole / toys.table(whole / "trials.csv")[0]["trial"], trained)


def test_seeds_are_summarised_and_the_best_trial_loads(whole):
    result, rows = toys.result(whole), toys.table(whole / "trials.csv")
    best, accuracies = result["ranking"][0], [float(row["validation_accuracy"]) for row in rows[:2]]
    assert best["settings"] == {"learning_rate": 0.03}
    assert best["validation_accuracy"] == pytest.approx(statistics.mean(accuracies))
    assert best["validation_accuracy_std"] == pytest.approx(statistics.stdev(accuracies), abs=1e-6)
    assert harjax.load(whole).config == opening.find(whole / result["best_trial"]).config


def test_ranking_ignores_the_test_set_and_puts_incomplete_settings_last():
    def row(units, validation, test, status="done"):
        trial = SimpleNamespace(point=lambda names: {"units": units})
        return Row(trial, status, {"validation": {"accuracy": validation}, "test": {"accuracy": test}})

    rows = [row(1, 0.7, 1.0), row(2, 0.8, 0.1), row(3, 0.9, 0.9), row(3, None, None, "failed")]
    assert [setting.point["units"] for setting in rank(rows, ["units"], "accuracy")] == [2, 1, 3]


@pytest.mark.parametrize("devices", sampled([1, 2, 3, 8], [3]))
def test_five_unequal_folds_agree_with_a_run_alone_on_any_devices(tmp_path, devices, stacks):
    """Fold 0 tests on two subjects and the others on one, so epochs differ in length within the stack."""
    settings = {"model": "lstm", "folds": 5, "epochs": 2, "devices": devices}
    sweep(tmp_path / "sweep", {}, settings, stack_size=5)
    assert [len(stack) for stack in stacks] == [5]
    rows = toys.table(tmp_path / "sweep/trials.csv")
    for fold in (0, 4):
        harjax.train(
            toys.config(**settings | {"fold": fold, "devices": 1}), tmp_path / str(fold), data=toys.windows()
        )
        assert_same_training(tmp_path / "sweep" / rows[fold]["trial"], tmp_path / str(fold))


def test_a_larger_grid_runs_only_the_new_trials(tmp_path, whole, stacks):
    sweep(tmp_path, {"seed": [0, 1]})
    sweep(tmp_path)
    assert [len(stack) for stack in stacks] == [2, 2]
    assert scores(tmp_path) == scores(whole)
    with pytest.raises(harjax.InputError, match="--units was 4, now 5"):
        sweep(tmp_path, settings={"units": 5})


def test_two_shards_give_the_whole_sweep_and_a_kill_loses_no_trial(tmp_path, whole, stacks):
    script = f"""
import os, signal
def watch(event, arguments):  # Shard 0 dies as soon as its first trial is done.
    if sys.argv[2] == "0/2" and event == "open" and ".predictions.csv" in str(arguments[0]):
        if sys.__dict__.setdefault("first", arguments[0]) != arguments[0]:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
harjax.sweep(toys.config(devices=2), {GRID!r}, sys.argv[1], data=toys.windows(), shard=sys.argv[2])
"""
    killed, survivor = (toys.python(script, tmp_path, shard) for shard in ("0/2", "1/2"))
    toys.finish(killed, -signal.SIGKILL)
    toys.finish(survivor)
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("trials/*/result.json")}
    assert len(done) == 3
    sweep(tmp_path, shard="0/2")
    assert [len(stack) for stack in stacks] == [1]
    assert done == {path: path.stat().st_mtime_ns for path in done}
    assert scores(tmp_path) == scores(whole)


def test_a_diverged_trial_leaves_its_neighbour_untouched(tmp_path, trained, stacks):
    for _ in range(2):
        result = sweep(tmp_path, {"learning_rate": [1e30, 0.03]}, {"devices": 1}, stack_size=2)
    rows = toys.table(tmp_path / "trials.csv")
    assert [row["status"] for row in rows] == ["failed", "done"]
    assert "finite" in rows[0]["error"]
    assert [len(stack) for stack in stacks] == [2]
    assert_same_training(tmp_path / result["best_trial"], trained)


def test_a_stack_that_runs_out_of_memory_is_halved(tmp_path, monkeypatch):
    def cramped(together, *rest):
        if len(together) > 1:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8 bytes.")
        return execute(together, *rest)

    monkeypatch.setattr(jobs, "execute", cramped)
    assert sweep(tmp_path, {"seed": [0, 1]})["trials"] == {"done": 2, "failed": 0, "pending": 0}


def test_each_model_has_a_heat_map_of_the_settings_that_it_uses():
    space = {
        "model": ["lstm", "blstm", "knn", "svm"],
        "neighbours": [1, 3],
        "units": [4, 8],
        "layers": [1, 2],
    }
    points = [
        ({"model": model, "layers": layers, "units": units}, offset + layers / 10 + units / 100)
        for model, offset in (("blstm", 0.5), ("lstm", 0))
        for layers in (2, 1)
        for units in (8, 4)
    ]
    points += [({"model": "knn", "neighbours": count}, count / 20) for count in (3, 1)]
    points += [({"model": "svm"}, 0.1)]
    ranking = [
        {"settings": dict.fromkeys(space) | point, "done": 1, "validation_accuracy": score}
        for point, score in points
    ]
    request = SimpleNamespace(grid=space, space=space, compared=list(space), budget=None, measure="accuracy")
    lstm, blstm, knn = heat_maps(ranking, request)

    def row(heat_map, value):
        return [entry["validation_accuracy"] for entry, _ in heat_map["rows"][value]]

    assert (lstm["model"], lstm["down"], lstm["across"]) == ("lstm", "layers", "units")
    assert row(lstm, 2) + row(blstm, 2) == pytest.approx([0.24, 0.28, 0.74, 0.78])
    assert (knn["across"], row(knn, None)) == ("neighbours", [0.05, 0.15])
    assert lstm["rows"][2][1][1] < blstm["rows"][2][1][1] == 1  # The shades are on one scale.


def test_grid_flags():
    parsed = grid.checked(
        grid.parse(["features=raw+magnitude,raw", "learning_rate=1e+0,1", "units=1", "units=2"])
    )
    assert parsed == {"features": [("raw", "magnitude"), ("raw",)], "learning_rate": [1.0], "units": [1, 2]}


def test_refit_trains_the_best_settings_on_the_validation_subjects_too(whole, tmp_path, stacks):
    workdir = shutil.copytree(whole, tmp_path / "sweep")
    result = sweep(workdir, settings={"refit": True})
    assert not stacks  # No trial ran again.
    before, after = result["subjects"], result["refit"]["subjects"]
    assert after == {
        "train": sorted(before["train"] + before["validation"]),
        "validation": [],
        "test": before["test"],
    }
    assert result["ranking"] == toys.result(whole)["ranking"]
    config = harjax.load(workdir).config
    assert (config.refit, config.learning_rate) == (True, 0.03)
    harjax.train(toys.config(seed=config.seed, validation_size=0), tmp_path / "alone", data=toys.windows())
    assert_same_training(workdir, tmp_path / "alone")
    with pytest.raises(harjax.InputError, match="Pass --refit as a flag"):
        sweep(tmp_path / "other", {"refit": [False, True]})


@pytest.mark.parametrize(("pool", "tested"), [("train", 21), ("all", 0)])
def test_a_refit_after_folds_tests_only_on_people_who_had_no_say(pool, tested):
    windows, best = (
        toys.windows(),
        toys.config(folds=3, fold=1, fold_pool=pool, schedule="constant").resolved(),
    )
    planner = TrainingPlanner(Path("absent"), {}, best, windows)
    config = planner.refit_of(*planner.trials_at({}), 2).config
    split = split_windows(windows, config)
    assert (len(split.train), len(split.test), config.epochs) == (len(windows) - tested, tested, 2)
    assert not set(split.test) & set(np.concatenate(dataclasses.astuple(split_windows(windows, best))))


def test_an_interrupted_extension_keeps_the_last_winner(tmp_path, monkeypatch):
    def run(epochs):
        config = toys.config(epochs=epochs, devices=1, learning_rate=None)
        return harjax.sweep(config, {"learning_rate": [1e-6, 0.03]}, tmp_path, data=toys.windows())

    winner = run(2)["best_trial"]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_at_call(patch, 3)
        run(300)
    result = toys.result(tmp_path)
    assert (result["best_trial"], result["trials"]["pending"]) == (winner, 2)
    assert harjax.load(tmp_path).config.learning_rate == 0.03
    assert any("last winner" in warning for warning in result["warnings"])
