"""What each released format stored must keep opening. The archives were written once, from simulated data."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import harjax
from harjax.storage import checkpoints, opening
from tests.harjax import toys


@pytest.fixture(params=["v1"])
def stored(request, tmp_path):
    shutil.unpack_archive(Path(__file__).parent / f"stored/{request.param}.zip", tmp_path)
    return tmp_path


def test_stored_models_give_their_probabilities(stored):
    expected = json.loads((stored / "probabilities.json").read_text())
    assert len(expected) == 9
    for name, probabilities in expected.items():
        ours = harjax.load(stored / name).probabilities(np.load(stored / "signal.npy"))
        np.testing.assert_allclose(ours, probabilities, atol=1e-4, err_msg=name)


def test_a_stored_custom_network_gives_its_probabilities(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "stored/custom_v2.zip", tmp_path)
    model = harjax.load(tmp_path, model=tmp_path / "checkpoints/networks.py")
    expected = np.load(tmp_path / "probabilities.npy")
    np.testing.assert_allclose(model.probabilities(np.load(tmp_path / "signal.npy")), expected, atol=1e-4)


def test_a_stored_run_resumes(stored):
    workdir = stored / "blstm"
    (kept,) = json.loads((workdir / "checkpoints/1/checkpoint.json").read_text())["progress"]["blstm"][
        "history"
    ]
    # Another NumPy may round the toy data otherwise.
    fingerprint = json.loads((workdir / "config.json").read_text())["inputs"]["data"]
    data = dataclasses.replace(toys.windows(), fingerprint=fingerprint)
    harjax.train(toys.config(epochs=2, replay_windows=2, reference_windows=2), workdir, data=data)
    first, second = toys.table(workdir / "metrics.csv")
    assert float(first["windows_per_second"]) == pytest.approx(kept["windows_per_second"])
    assert float(second["train_loss"]) < kept["train_loss"]


def test_a_checkpoint_keeps_its_identity_though_its_config_gains_settings(stored):
    """A fine-tune knows its parent by it, and would otherwise refuse to resume after an upgrade."""
    path = stored / "blstm/checkpoints/1/checkpoint.json"
    head, arrays = json.loads(path.read_text()), opening.find(stored / "blstm").arrays
    assert opening.find(stored / "blstm").identity == head.pop("checksum")
    del head["format_version"], head["config"]["profile"]
    checksum = checkpoints.checksum(head, arrays)
    path.write_text(json.dumps(head | {"format_version": 1, "checksum": checksum}))
    older = opening.find(stored / "blstm")
    assert older.identity == checksum != dataclasses.replace(older, seen={}).identity
