"""What each released format stored must keep opening. The folders were written once, from simulated data."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import harjax
from tests.harjax import toys

STORED = Path(__file__).parent / "stored/v1"
EXPECTED = json.loads((STORED / "probabilities.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_stored_model_gives_its_probabilities(name):
    probabilities = harjax.load(STORED / name).probabilities(np.load(STORED / "signal.npy"))
    np.testing.assert_allclose(probabilities, EXPECTED[name], atol=1e-4)


def test_a_stored_run_resumes(tmp_path):
    shutil.copytree(STORED / "blstm", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "config.json").read_text())
    config = toys.config(epochs=2, replay_windows=2, reference_windows=2)
    data = dataclasses.replace(toys.windows(), fingerprint=stored["inputs"]["data"])  # Rounding may differ.
    harjax.train(config, tmp_path, data=data)
    first, second = (float(row["train_loss"]) for row in toys.table(tmp_path / "metrics.csv"))
    assert first == pytest.approx(
        json.loads((STORED / "blstm/checkpoints/1/checkpoint.json").read_text())["progress"]["blstm"][
            "history"
        ][0]["train_loss"]
    )
    assert second < first
