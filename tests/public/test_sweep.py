import pytest

import harjax
from tests.harjax import toys

GRID = {"learning_rate": [0.03, 0.001], "seed": [0, 1]}


def sweep(workdir, axes=GRID, settings=None, **options):
    return harjax.sweep(
        toys.config(**{"devices": 2, **(settings or {})}), axes, workdir, data=toys.windows(), **options
    )


def test_more_epochs_continue_every_trial(tmp_path):
    sweep(tmp_path, {"seed": [0, 1]}, {"epochs": 1})
    sweep(tmp_path, {"seed": [0, 1]}, {"epochs": 2})
    assert [len(toys.table(trial / "metrics.csv")) for trial in (tmp_path / "trials").iterdir()] == [2, 2]


def test_a_trial_too_large_fails_alone_and_models_mix(tmp_path):
    result = sweep(tmp_path, {"model": ["blstm", "knn"], "units": [4, 1_000_000]})
    rows = toys.table(tmp_path / "trials.csv")
    assert [(row["model"], row["status"]) for row in rows] == [
        ("blstm", "done"),
        ("blstm", "failed"),
        ("knn", "done"),
    ]
    assert rows[1]["error"].startswith("Out of memory")
    failure = f"--model=blstm --units=1000000 ({rows[1]['trial']}) failed: {rows[1]['error']}"
    assert failure in result["warnings"]
    assert "Validation accuracy of blstm by units" in (tmp_path / "report.html").read_text()


def test_a_dry_run_groups_by_program_and_writes_nothing(tmp_path):
    axes = {"batch_size": [8, 16], "dropout": [0, 0.1], "learning_rate": [0.1, 0.2]}
    plan = sweep(tmp_path / "sweep", axes, dry_run=True)["groups"]
    assert [{trial["settings"]["batch_size"] for trial in group["trials"]} for group in plan] == [{8}, {16}]
    assert [(len(group["trials"]), group["stack_size"]) for group in plan] == [(4, 2), (4, 2)]
    shapes = sweep(tmp_path / "sweep", {"layers": [1, 2], "units": [16, 24, 32, 48]}, dry_run=True)
    assert [(group["padded_to"], group["stack_size"]) for group in shapes["groups"]] == [
        ({"layers": 2, "units": 48}, 1)
    ]
    assert [job["trials"][0]["settings"] for job in shapes["placement"][:2]] == [
        {"layers": 2, "units": n, "fold": None} for n in (48, 32)
    ]
    assert {len(job["devices"]) for job in shapes["placement"]} == {1}
    assert sweep(tmp_path / "sweep", axes, {"memory_gb": 1e-4}, dry_run=True)["groups"][0]["stack_size"] == 1
    assert not (tmp_path / "sweep").exists()


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"unit": [1]}, {}, "Did you mean 'units'"),
        ({"units": [4, 0]}, {}, "at least 1"),
        ({"units": []}, {}, "no values"),
        ({"svm_c": [1]}, {}, "No model of this sweep"),
        ({"features": ["raw", "rav"]}, {}, "Unknown feature"),
        ({"validation_size": [0], "units": [4, 5]}, {}, "ranks trials on validation"),
        ({}, {"shard": "2/2"}, "from 0 to n - 1"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_trial(tmp_path, axes, options, message):
    with pytest.raises(harjax.InputError, match=message):
        sweep(tmp_path / "sweep", axes, **options)
    assert not (tmp_path / "sweep").exists()
