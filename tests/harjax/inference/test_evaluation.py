import numpy as np
import pytest

import harjax
from tests.harjax import toys


def test_files_of_one_activity_each_are_not_read_again(trained, tmp_path, monkeypatch):
    monkeypatch.setattr("harjax.data.matching.load_takes", lambda *_: pytest.fail("It was read twice."))
    for name in toys.CLASSES:
        (folder := tmp_path / "study" / "ann" / name).mkdir(parents=True)
        table = np.column_stack([np.arange(99) / 20, toys.motion(name, 99, np.random.default_rng(0))])
        np.savetxt(folder / "a.csv", table, delimiter=",", header="time,acc_x,acc_y,acc_z", comments="")
    config = harjax.EvaluateConfig(dataset="recordings", source=tmp_path / "study")
    assert harjax.evaluate(trained, config, tmp_path / "out")["timeline"] is None
