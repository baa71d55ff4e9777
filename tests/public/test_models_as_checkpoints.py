"""A loaded `Model` starts or continues training just as its folder does."""

import numpy as np
import pytest

import harjax
from tests.harjax import toys

NEW = toys.windows(subjects=[21, 22, 23], seed=2)
UPDATE = harjax.FinetuneConfig(epochs=1, batch_size=16, devices=1, blend=1)


def from_init(parent, workdir):
    return harjax.train(harjax.Config(init=parent, epochs=1, batch_size=16), workdir, data=NEW)


def grid_of_parents(parent, workdir):
    return harjax.sweep(toys.config(epochs=1, devices=1), {"init": [parent]}, workdir, data=NEW)


def finetune(parent, workdir):
    return harjax.finetune(parent, UPDATE, workdir, data=NEW)


def transfer(parent, workdir):
    return harjax.transfer(parent, UPDATE, workdir, data=NEW)


def sweep_of_updates(parent, workdir):
    return harjax.sweep(UPDATE, {"seed": [1]}, workdir, data=NEW, checkpoint=parent)


@pytest.mark.parametrize("work", [from_init, grid_of_parents, finetune, transfer, sweep_of_updates])
def test_a_model_gives_what_its_folder_gives(work, trained, tmp_path):
    work(harjax.load(trained), tmp_path / "model")
    work(trained, tmp_path / "folder")
    ours, theirs = (harjax.load(tmp_path / name).probabilities(NEW.signal) for name in ("model", "folder"))
    np.testing.assert_array_equal(ours, theirs)
    assert not np.array_equal(ours, harjax.load(trained).probabilities(NEW.signal))
    work(trained, tmp_path / "model")  # The folder resumes what the model began.


def test_a_persons_shots_are_never_applied_twice(trained, tmp_path):
    harjax.finetune(trained, harjax.FinetuneConfig(shots=2, epochs=1, devices=1), tmp_path, data=NEW)
    with pytest.raises(harjax.InputError, match="has no shots of"):
        harjax.load(harjax.load(tmp_path, person="21"), person="22")
