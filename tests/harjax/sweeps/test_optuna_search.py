import shutil
from unittest import mock

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import harjax
from harjax.sweeps import request, sampling, space
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.public.test_search import records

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
    points = [next(sampling.proposals(axes, [], seed, at_random=False)) for seed in range(200)]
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


def test_draws_move_toward_the_best_scores():
    axes, earlier = {"dropout": space.Range(0.0, 0.9)}, []
    for _ in range(30):
        point = next(sampling.proposals(axes, earlier, 0, at_random=False))
        score, kinds = -abs(point["dropout"] - 0.7), sampling.distributions(axes)
        earlier.append(optuna.create_trial(params=point, distributions=kinds, value=score))
    misses = [-record.value for record in earlier]
    assert np.median(misses[20:]) < np.median(misses[:10]) / 2
