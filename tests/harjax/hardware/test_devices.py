import socket

import jax
import numpy as np
import pytest

import harjax
from harjax.hardware import machine
from harjax.hardware.devices import Placement
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.sampling import sampled

# SGD, as Adam turns rounding noise in a gradient that should be zero into steps of full size.
SPLIT = {"model": "conv_blstm", "optimizer": "sgd", "batch_size": 64, "epochs": 2, "rotation": 20}
COLUMNS = {
    "model": "mblstm",
    "optimizer": "sgd",
    "dropout": 0.1,
    "patience": 1,
    "epochs": 6,
    "learning_rate": 0.3,
}


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    folders = {}
    for settings in (SPLIT, COLUMNS):
        folders[settings["model"]] = tmp_path_factory.mktemp("one")
        harjax.train(toys.config(devices=1, **settings), folders[settings["model"]], data=toys.windows())
    return folders


@pytest.mark.parametrize(
    ("members", "batch", "devices", "expected"),
    [
        (1, 64, 8, (8, 1, False)),
        (1, 1, 8, (1, 1, False)),
        (3, 64, 8, (3, 1, True)),
        (3, 64, 2, (2, 3, False)),
        (3, 64, 1, (1, 3, False)),
        (5, 64, 2, (2, 3, True)),
        (16, 64, 8, (8, 2, True)),
    ],
)
def test_placements(members, batch, devices, expected):
    placement = Placement.choose(members, batch, jax.devices()[:devices])
    assert (len(placement.devices), placement.members_a_device, placement.spread) == expected


@pytest.mark.parametrize("devices", sampled([2, 3, 8], [3]))
def test_a_split_batch_agrees_with_one_device(on_one_device, tmp_path, devices):
    """The second batch has 20 windows of 64, so some devices hold only padding."""
    harjax.train(toys.config(devices=devices, **SPLIT), tmp_path, data=toys.windows())
    assert_same_training(tmp_path, on_one_device["conv_blstm"])


@pytest.mark.parametrize("devices", sampled([2, 3, 8], [2]))
def test_columns_agree_with_one_device(on_one_device, tmp_path, devices):
    harjax.train(toys.config(devices=devices, **COLUMNS), tmp_path, data=toys.windows())
    assert_same_training(tmp_path, on_one_device["mblstm"])


def test_a_column_trains_and_stops_as_it_would_alone(on_one_device, tmp_path):
    together = on_one_device["mblstm"]
    epochs = {name: len(own["history"]) for name, own in opening.find(together).progress.items()}
    assert len(set(epochs.values())) > 1
    first_to_stop = min(epochs, key=epochs.get)
    alone = harjax.train(
        toys.config(devices=1, columns=first_to_stop, **COLUMNS), tmp_path, data=toys.windows()
    )
    assert_same_training(together, tmp_path)
    assert alone["test"] == toys.result(together)["columns"][first_to_stop]["test"]


def test_the_loaded_ensemble_gives_the_runs_average(on_one_device):
    folder, windows = on_one_device["mblstm"], toys.windows()
    signal = windows.signal[np.isin(windows.subject, toys.result(folder)["subjects"]["test"])]
    expected = [
        [float(row[f"p_{name}"]) for name in toys.CLASSES] for row in toys.table(folder / "predictions.csv")
    ]
    np.testing.assert_allclose(harjax.load(folder).probabilities(signal), expected, atol=1e-5)


@pytest.mark.thorough
def test_two_processes_train_one_model_and_only_the_first_writes(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = f"""
hosts = dict(coordinator={address!r}, num_processes=2, process_id=int(sys.argv[2]), devices=1)
for _ in range(2):  # The second time resumes, from a checkpoint that only the first process can see.
    result = harjax.train(toys.config(**hosts, **{SPLIT!r}), sys.argv[1], data=toys.windows())
print("accuracy", result["test"]["accuracy"])
"""
    processes = [toys.python(script, tmp_path / str(index), index) for index in range(2)]
    try:
        outputs = [toys.finish(process) for process in processes]
    finally:
        processes[1].kill()
    assert_same_training(tmp_path / "0", on_one_device["conv_blstm"])
    assert all(f"accuracy {toys.result(tmp_path / '0')['test']['accuracy']}" in output for output in outputs)
    assert not (tmp_path / "1").exists()


def test_clusters_are_looked_for_only_when_asked(monkeypatch):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given, **named: calls.append((given, named)))
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("XLA_FLAGS", "")
    machine.start(harjax.Config())
    with pytest.raises(harjax.InputError, match="Give all of"):
        machine.start(harjax.Config(num_processes=2))
    assert not calls
    machine.start(harjax.Config(multihost=True))
    ((given, named),) = calls
    assert given == (None,) * 3
    assert named["cluster_detection_method"] is named["coordinator_bind_address"] is None
