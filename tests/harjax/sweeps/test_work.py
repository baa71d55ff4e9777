"""Sweeps over continuing a checkpoint."""

import dataclasses

import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from harjax.data.origins import origins, overlapping
from harjax.incremental.shots import within_recordings
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.sweeps.test_sweep import (
    scores,
    stacks,  # noqa: F401
)
from tests.harjax.training.test_resume import stop_at_call
from tests.harjax.weights import assert_same_training
from tests.public.test_finetune import newcomers

FLAGS = harjax.FinetuneConfig(shots=2, epochs=3, batch_size=16, devices=2, exemplars=0, blend=1)


def sweep(parent, workdir, grid, flags=FLAGS, **options):
    return harjax.sweep(flags, grid, workdir, checkpoint=parent, data=newcomers(), **options)


def test_updates_stack_are_ranked_on_validation_and_equal_those_made_alone(trained, tmp_path, stacks):  # noqa: F811
    grid = {"learning_rate": [1e-9, 0.05], "pull": [0]}
    result = sweep(trained, tmp_path / "sweep", grid)
    assert [entry["settings"]["learning_rate"] for entry in result["ranking"]] == [0.05, 1e-9]
    assert [len(stack) for stack in stacks] == [2]
    best = dataclasses.replace(FLAGS, learning_rate=0.05, validation_size=0.2)
    alone = harjax.finetune(trained, best, tmp_path / "alone", data=newcomers())
    assert (result["validation"], result["test"]) == (alone["validation"], alone["new_subjects"]["after"])
    assert_same_training(tmp_path / "sweep", tmp_path / "alone")
    assert sweep(trained, tmp_path / "sweep", grid) == result


def test_updates_without_gradient_steps_are_swept_beside_those_with(trained, tmp_path):
    result = sweep(trained, tmp_path, {"exemplars": [0, 0.01, 14]}, harjax.FinetuneConfig(shots=2, devices=1))
    assert result["trials"]["done"] == 3 and result["ranking"][-1]["settings"] == {"exemplars": 0.01}
    assert result["verdict"]["result"] == "better"
    assert (
        sweep(trained, tmp_path, {"exemplars": [0, 0.01, 14]}, harjax.FinetuneConfig(shots=2, devices=1))
        == result
    )


def test_a_search_draws_updates_of_each_subject(trained, tmp_path):
    flags = dataclasses.replace(FLAGS, per_subject=True)
    result = sweep(trained, tmp_path, {}, flags, search={"shots": "1:2"}, trials=2)
    assert result["trials"]["done"] == 2
    assert any("Trials differ in shots" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("changes", "grid", "options", "message"),
    [
        ({}, {"units": [4]}, {}, "Unknown setting"),
        ({}, {"shots": [0]}, {}, "at least 1"),
        ({"validation_size": 0}, {"shots": [1, 2]}, {}, "has none"),
        ({"per_subject": True}, {"shots": [1, 2]}, {"prune": True}, "no one curve"),
        ({}, {"holdout": [0.1, 0.3]}, {}, "windows that another scores"),
    ],
)
def test_what_cannot_be_ranked_is_refused(trained, tmp_path, changes, grid, options, message):
    with pytest.raises(harjax.InputError, match=message):
        sweep(trained, tmp_path / "sweep", grid, dataclasses.replace(FLAGS, **changes), **options)
    assert not (tmp_path / "sweep").exists()


def test_a_checkpoint_goes_with_a_fine_tunes_config_alone(trained, tmp_path):
    for config, checkpoint in ((FLAGS, None), (toys.config(), trained)):
        with pytest.raises(harjax.InputError, match="needs checkpoint="):
            harjax.sweep(config, {}, tmp_path, checkpoint=checkpoint)


@pytest.mark.thorough
def test_stopped_and_sharded_updates_with_second_models_equal_unbroken_ones(trained, tmp_path, monkeypatch):
    flags, grid = dataclasses.replace(FLAGS, exemplars=None, shots=None), {"shots": [1, 2], "seed": [0, 1]}
    data = newcomers(recording=np.arange(72) % 12 // 6)

    def run(name, **options):
        return harjax.sweep(flags, grid, tmp_path / name, checkpoint=trained, data=data, **options)

    whole = run("whole")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_at_call(patch, 8)
        run("parts", shard="0/2")
    assert run("parts", shard="1/2")["trials"] == {"done": 2, "failed": 0, "pending": 2}
    assert run("parts", shard="auto")["test"] == whole["test"]
    assert scores(tmp_path / "parts") == scores(tmp_path / "whole")
    for trial in scores(tmp_path / "whole"):
        assert_same_training(*(tmp_path / name / trial / "other_recordings" for name in ("whole", "parts")))
    assert opening.find(tmp_path / "parts").under("shots")


def test_updates_are_pruned_and_continue_without_the_flag(trained, tmp_path):
    flags, grid = dataclasses.replace(FLAGS, devices=1), {"learning_rate": [1e-9, 1e-8, 1e-7, 0.3, 1e-6]}
    result = sweep(trained, tmp_path, grid, flags, prune=True, rank_by="macro_f1")
    assert result["trials"]["pruned"] and result["ranking"][0]["settings"] == {"learning_rate": 0.3}
    assert result["ranking"][-1]["best_validation_macro_f1"] < result["validation"]["macro_f1"]
    with pytest.raises(harjax.InputError, match="Pass --rank_by=macro_f1"):
        sweep(trained, tmp_path, grid, flags)
    assert sweep(trained, tmp_path, grid, flags, rank_by="macro_f1")["trials"]["done"] == 5


@pytest.mark.parametrize("seed", range(5))
def test_no_number_of_shots_scores_a_window_that_another_validates_on(seed):
    windows = newcomers()
    flags = (harjax.FinetuneConfig(shots=shots, split_seed=seed, validation_size=0.3) for shots in (1, 2, 4))
    splits = [within_recordings(windows, own) for own in flags]
    test, validation = (
        np.concatenate([getattr(own, part) for own in splits]) for part in ("test", "validation")
    )
    assert len(test) and len(validation)
    assert not overlapping(origins(windows)[test], origins(windows)[validation]).any()


@pytest.mark.usefixtures("restore_logging")
def test_the_command_takes_the_flags_of_finetune_with_a_checkpoint(trained, tmp_path, capsys):
    toys.write_study(tmp_path / "new.csv")
    (tmp_path / "flags").write_text(f"--checkpoint={trained}\n--epochs=3\n--batch_size=16\n--devices=2")
    flags = ["sweep", "--dataset=recordings", f"--source={tmp_path}/new.csv", f"--workdir={tmp_path}/out"]
    assert main([*flags, f"--flagfile={tmp_path}/flags", "--grid=shots=1,2"]) == 0
    assert "2 done" in capsys.readouterr().out
    assert toys.table(tmp_path / "out/predictions.csv")[0]["file"] == "new.csv"
    for stray in ("--shots=1", "--grid=shots=1,2"):
        assert main([*flags, stray]) == 2
        assert "--checkpoint" in capsys.readouterr().err


def test_a_grid_of_parents_stacks_and_each_trial_equals_its_run_alone(trained, tmp_path, stacks):  # noqa: F811
    harjax.train(toys.config(seed=5, epochs=1, devices=2), other := tmp_path / "other", data=toys.windows())
    config, grid = toys.config(devices=2, epochs=2), {"init": [trained, other, "none"]}
    for _ in range(2):
        harjax.sweep(config, grid, tmp_path / "sweep", data=toys.windows(), stack_size=2)
    assert sorted(map(len, stacks)) == [1, 2]
    rows = toys.table(tmp_path / "sweep/trials.csv")
    assert [row["init"] for row in rows] == [str(trained), str(other), ""]
    harjax.train(dataclasses.replace(config, init=other), tmp_path / "alone", data=toys.windows())
    assert_same_training(tmp_path / "sweep" / rows[1]["trial"], tmp_path / "alone")
    with pytest.raises(harjax.InputError, match="not both"):
        harjax.sweep(dataclasses.replace(config, init=other), grid, tmp_path / "both", data=toys.windows())
