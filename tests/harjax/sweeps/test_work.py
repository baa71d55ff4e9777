"""Sweeps over continuing a checkpoint."""

import dataclasses

import numpy as np
import pytest

import harjax
from tests.harjax import toys
from tests.harjax.incremental.test_finetuning import newcomers

FLAGS = harjax.FinetuneConfig(shots=2, epochs=3, batch_size=16, devices=2, exemplars=0, pose=0)


def sweep(parent, workdir, grid, flags=FLAGS, **options):
    return harjax.sweep(flags, grid, workdir, checkpoint=parent, data=newcomers(), **options)


def test_updates_are_ranked_on_validation_and_equal_those_made_alone(trained, tmp_path):
    grid = {"learning_rate": [1e-9, 0.05], "pull": [0]}
    result = sweep(trained, tmp_path / "sweep", grid)
    assert [entry["settings"]["learning_rate"] for entry in result["ranking"]] == [0.05, 1e-9]
    best = dataclasses.replace(FLAGS, learning_rate=0.05, validation_size=0.2)
    alone = harjax.finetune(trained, best, tmp_path / "alone", data=newcomers())
    assert (result["validation"], result["test"]) == (alone["validation"], alone["new_subjects"]["after"])
    np.testing.assert_equal(*(harjax.load(tmp_path / name).weights for name in ("sweep", "alone")))
    assert sweep(trained, tmp_path / "sweep", grid) == result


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
        ({"validation_size": 0}, {}, {}, "has none"),
        ({}, {"shots": [1, 2]}, {"prune": True}, "not pruned"),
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
