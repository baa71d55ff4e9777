import shutil

import numpy as np
import pytest

import harjax
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.public.test_init import started


def test_a_run_starts_from_the_weights_and_keeps_the_lineage(trained, tmp_path):
    result = harjax.train(started(trained), tmp_path, data=toys.windows(subjects=range(11, 17)))
    parent, child = opening.find(trained), opening.find(tmp_path)
    for name, array in parent.under("best").items():
        np.testing.assert_allclose(child.arrays[f"best.{name}"], array, atol=1e-6)
    assert (child.config.model, child.config.units, result["warnings"]) == ("blstm", 4, [])
    assert child.parent["checksum"] == parent.identity
    assert child.parent["added"]["subjects"] == len(result["subjects"]["train"])
    assert set(map(tuple, parent.record.rows)) < set(map(tuple, child.record.rows))
    assert str(trained) not in (tmp_path / "config.json").read_text()


def test_a_resume_knows_the_parent_by_its_content(trained, tmp_path):
    data, rate = toys.windows(), {"learning_rate": 0.01, "schedule": "constant"}
    harjax.train(started(trained, epochs=2, **rate), tmp_path / "whole", data=data)
    harjax.train(started(trained, **rate), tmp_path / "run", data=data)
    moved = shutil.copytree(trained, tmp_path / "moved")
    harjax.train(started(moved, epochs=2, **rate), tmp_path / "run", data=data)
    assert_same_training(tmp_path / "whole", tmp_path / "run", tolerance=0)
    harjax.train(toys.config(seed=1), tmp_path / "other", data=data)
    with pytest.raises(harjax.InputError, match="the run of --init has changed"):
        harjax.train(started(tmp_path / "other", epochs=2, **rate), tmp_path / "run", data=data)


@pytest.mark.parametrize("guessing", [False, True])
def test_a_child_goes_on_after_its_parent_has(trained, tmp_path, guessing):
    data, parent = toys.windows(), shutil.copytree(trained, tmp_path / "parent")
    settings = {"learning_rate": 0.01, "schedule": "constant"}
    if guessing:
        settings |= {"pseudo_labels": 0.7, "labelled_subjects": toys.result(trained)["subjects"]["train"][:1]}
    harjax.train(started(parent, epochs=2, **settings), tmp_path / "whole", data=data)
    harjax.train(started(parent, **settings), tmp_path / "run", data=data)
    harjax.train(toys.config(epochs=9), parent, data=data)
    harjax.train(started(parent, epochs=2, **settings), tmp_path / "run", data=data)
    assert_same_training(tmp_path / "whole", tmp_path / "run", tolerance=0)
    assert opening.find(tmp_path / "run").parent["checksum"] == opening.find(trained).identity
