import json
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import harjax
from harjax.sweeps import outcomes, request, space, study
from harjax.sweeps.outcomes import Row
from harjax.sweeps.pruning import Candidate
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.public.test_search import drawn, records, search

# The first learns at once, and the others never do.
RATES = [0.03, 1e-6, 2e-6, 3e-6]


def rate_sweep(workdir, devices=1, seeds=(0,), **options):
    grid = {"learning_rate": RATES, "seed": seeds}
    with mock.patch.object(request, "_shuffled", list):
        return harjax.sweep(toys.config(devices=devices), grid, workdir, data=toys.windows(), **options)


def epochs_run(workdir):
    folders = (workdir / row["trial"] for row in toys.table(workdir / "trials.csv"))
    return [len(toys.table(path)) if (path := folder / "metrics.csv").exists() else 0 for folder in folders]


@pytest.fixture(scope="module")
def pruned(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("pruned")
    rate_sweep(workdir, seeds=(0, 1), prune=True)
    return workdir


def test_losers_are_pruned_on_their_first_seed_and_recorded_as_such(pruned, trained):
    result, rows = toys.result(pruned), toys.table(pruned / "trials.csv")
    assert result["trials"] == {"done": 2, "failed": 0, "pending": 0, "pruned": 6}
    assert epochs_run(pruned) == [4, 4, 1, 0, 1, 0, 1, 0]
    assert [row["pruned_after_epoch"] for row in rows] == ["", "", *"101010"]
    assert [record.state for record in records(pruned)] == [TrialState.COMPLETE] + [TrialState.PRUNED] * 3
    assert records(pruned)[0].value == pytest.approx(result["ranking"][0]["validation_accuracy"])
    assert "pruned after epoch 1" in (pruned / "report.html").read_text()
    assert_same_training(pruned / rows[0]["trial"], trained)


def test_pruned_trials_stay_so_with_the_flag_and_continue_without_it(pruned, tmp_path):
    workdir = shutil.copytree(pruned, tmp_path / "sweep")
    assert rate_sweep(workdir, seeds=(0, 1), prune=True) == toys.result(pruned)
    folder = workdir / toys.table(workdir / "trials.csv")[2]["trial"]
    first_epoch = toys.table(folder / "metrics.csv")
    assert rate_sweep(workdir)["trials"] == {"done": 4, "failed": 0, "pending": 0}
    assert toys.table(folder / "metrics.csv")[:1] == first_epoch
    harjax.train(toys.config(learning_rate=RATES[1], devices=1), tmp_path / "alone", data=toys.windows())
    assert (folder / "predictions.csv").read_bytes() == (tmp_path / "alone/predictions.csv").read_bytes()


def test_the_survivor_of_a_stack_goes_on_in_another_unharmed(tmp_path, trained):
    result = rate_sweep(tmp_path, devices=2, prune=True)
    assert epochs_run(tmp_path) == [4, 1, 1, 1]
    assert_same_training(tmp_path / result["best_trial"], trained)


def test_draws_keep_to_their_ranges_and_scales():
    flags = ["learning_rate=1e-5:1e-1:log", "dropout=0:0.5", "units=16:64:16", "jitter=0:0.3:0.1"]
    axes = space.checked(space.parse([*flags, "features=raw,raw+magnitude"]), {"layers": [1, 2], "seed": [0]})
    points = [next(study.propose(axes, [], "accuracy", seed, at_random=False)) for seed in range(200)]
    values = {name: [point[name] for point in points] for name in points[0]}
    assert np.quantile(np.log10(values.pop("learning_rate")), [0, 0.5, 1]) == pytest.approx(
        [-5, -3, -1], abs=0.4
    )
    assert np.quantile(values.pop("dropout"), [0, 0.5, 1]) == pytest.approx([0, 0.25, 0.5], abs=0.05)
    assert {name: set(own) for name, own in values.items()} == {
        "units": {16, 32, 48, 64},
        "jitter": {0, 0.1, 0.2, 0.3},
        "features": {"raw", "raw,magnitude"},
        "layers": {1, 2},
    }


def candidate(point, score=None, epochs=None):
    trial = SimpleNamespace(folder=Path("trials/a"), config=SimpleNamespace(epochs=epochs))
    return Candidate(point, [Row(trial, "done", {"validation": {"accuracy": score}})])


def test_draws_move_toward_the_best_scores():
    axes, earlier = {"dropout": space.Range(0.0, 0.9)}, []
    for _ in range(30):
        point = next(study.propose(axes, earlier, "accuracy", 0, at_random=False))
        earlier.append(candidate(point, -abs(point["dropout"] - 0.7)))
    misses = [abs(setting.point["dropout"] - 0.7) for setting in earlier]
    assert np.median(misses[20:]) < np.median(misses[:10]) / 2


@pytest.mark.parametrize(("epochs", "first_rung"), [(4, 1), (20, 2), (30, 3)])
def test_pruning_stops_the_settings_that_optunas_successive_halving_stops(epochs, first_rung):
    pruner = optuna.pruners.SuccessiveHalvingPruner(min_resource=first_rung, reduction_factor=3)
    reference, candidates = optuna.create_study(direction="maximize", pruner=pruner), []
    curves = np.maximum.accumulate(np.random.default_rng(0).random((60, epochs)).round(2), axis=1)
    for curve in curves:
        trial = reference.ask()
        candidates.append(setting := candidate({}, epochs=epochs))
        for epoch in range(1, epochs + 1):
            trial.report(curve[epoch - 1], epoch)
            setting.curve = curve[:epoch]
            behind = epoch in setting.rungs() and setting.is_behind(candidates)
            assert behind == trial.should_prune()
            if behind:
                break
    assert len({len(setting.curve) for setting in candidates}) > 2


def one_at_a_time(workdir, trials):
    config, ranges = harjax.Config(model="knn", devices=1), {"neighbours": "1:30"}
    return harjax.sweep(config, {}, workdir, data=toys.windows(), search=ranges, trials=trials)


def test_a_search_needs_only_its_trials_folders(tmp_path):
    unbroken = one_at_a_time(tmp_path / "unbroken", 13)
    one_at_a_time(tmp_path / "search", 11)
    for name in ("optuna.log", "result.json", "trials.csv"):
        (tmp_path / "search" / name).unlink()
    assert one_at_a_time(tmp_path / "search", 13)["ranking"] == unbroken["ranking"]
    assert drawn(tmp_path / "search") == drawn(tmp_path / "unbroken")


def test_a_trial_that_was_only_drawn_before_a_kill_is_run(tmp_path):
    before = search(tmp_path, 3)
    folder = tmp_path / before["best_trial"]
    draw = (folder / "draw.json").read_bytes()
    shutil.rmtree(folder)
    folder.mkdir()
    (folder / "draw.json").write_bytes(draw)
    assert search(tmp_path, 3, "40:50")["ranking"] == before["ranking"]


def test_without_a_record_of_its_draw_a_setting_is_known_by_its_config(tmp_path):
    def run(trials):
        choices = {"model": ["knn", "forest"], "neighbours": "1:30", "trees": [1, 2, 3]}
        return harjax.sweep(harjax.Config(), {}, tmp_path, data=toys.windows(), search=choices, trials=trials)

    before = run(5)
    assert {entry["settings"]["model"] for entry in before["ranking"]} == {"knn", "forest"}
    for path in tmp_path.glob("trials/*/draw.json"):
        path.unlink()
    assert run(5) == before
    assert run(6)["trials"]["done"] == len(list(tmp_path.glob("trials/*"))) == 6


def test_shards_share_one_budget(tmp_path):
    shards = [threading.Thread(target=search, args=(tmp_path, 12, "1:14")) for _ in range(3)]
    for shard in shards:
        shard.start()
    for shard in shards:
        shard.join()
    numbers = [json.loads(path.read_text())["number"] for path in tmp_path.glob("trials/*/draw.json")]
    assert sorted(numbers) == list(range(12))
    assert len(set(drawn(tmp_path))) == toys.result(tmp_path)["trials"]["done"] == 12


def test_a_shard_prunes_against_the_trials_of_another(tmp_path):
    rate_sweep(tmp_path, prune=True, shard="0/4")
    assert rate_sweep(tmp_path, prune=True, shard="1/4")["trials"]["pruned"] == 1


def test_a_finished_trial_is_not_read_again_at_each_draw(tmp_path):
    with mock.patch.object(outcomes, "best_so_far", wraps=outcomes.best_so_far) as read:
        one_at_a_time(tmp_path, 12)
    assert read.call_count == 12


@pytest.mark.parametrize("stored", ["draw.json", "config.json"])
def test_a_stored_path_is_never_run(tmp_path, stored):
    def run():
        choices = {"model": ["knn", "svm"]}
        return harjax.sweep(
            harjax.Config(), {}, tmp_path / "run", data=toys.windows(), search=choices, trials=1
        )

    folder, code = tmp_path / "run" / run()["best_trial"], tmp_path / "network.py"
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    content = json.loads((folder / stored).read_text())
    content.get("point", content)["model"] = str(code)
    shutil.rmtree(folder)
    (folder := folder.with_name("edited")).mkdir()
    (folder / stored).write_text(json.dumps(content))
    assert run()["ranking"][0]["settings"]["model"] in ("knn", "svm")
    assert not (tmp_path / "ran").exists()


def test_draws_that_scores_steered_mark_the_folds_that_are_added_later(tmp_path):
    def run(workdir, folds, trials):
        config, ranges = harjax.Config(model="knn", folds=2), {"neighbours": "1:20"}
        return harjax.sweep(
            config, {"fold": folds}, workdir, data=toys.windows(), search=ranges, trials=trials
        )

    for trials in (10, 11):
        run(tmp_path / str(trials), [0], trials)
        assert bool(run(tmp_path / str(trials), [0, 1], 12)["test"]["met"]) == (trials == 11)


def test_a_plain_grid_does_not_import_optuna(tmp_path):
    script = """
harjax.sweep(harjax.Config(model="knn"), {"neighbours": [1, 2]}, sys.argv[1], data=toys.windows())
assert "optuna" not in sys.modules
"""
    toys.finish(toys.python(script, tmp_path))
