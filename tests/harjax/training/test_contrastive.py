import dataclasses

import jax
import numpy as np
import optax
import pytest

import harjax
from harjax.cli.main import main
from harjax.storage import opening
from harjax.training.contrastive import Contrastive
from harjax.training.objectives import Batch
from tests.harjax import toys
from tests.harjax.weights import assert_same_training


def config(**changes):
    return toys.config(**{"objective": "contrastive", "devices": 1, "schedule": "constant"} | changes)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("learned")
    harjax.train(config(), workdir, data=toys.windows())
    return workdir


def test_the_loss_is_optaxs_and_ignores_padding():
    projections = np.random.default_rng(0).normal(size=(1, 9, 5)).astype(np.float32)
    losses, _ = Contrastive()(
        projections[:, :6], Batch(None, None, np.arange(9) < 6, np.arange(6), lambda x: x)
    )
    expected = jax.jit(optax.losses.ntxent)(projections[0, :6], np.arange(6) // 2, 0.1)
    assert np.mean(losses) == pytest.approx(float(expected), rel=1e-4)


def test_it_learns_from_the_people_that_a_labelled_run_trains_on(learned, trained):
    result, checkpoint = toys.result(learned), opening.find(learned)
    losses = [row["train_loss"] for row in checkpoint.histories["blstm"]]
    assert losses[-1] < losses[0]
    assert result["subjects"] == toys.result(trained)["subjects"]
    assert checkpoint.subjects["train"] == len(result["subjects"]["train"])
    assert (result["classes"], result["test"], checkpoint.kept_windows.arrays) == ([], None, {})


def test_neither_labels_nor_held_out_people_nor_a_resume_change_the_weights(learned, tmp_path):
    data = toys.windows()
    held_out = ~np.isin(data.subject, toys.result(learned)["subjects"]["train"])
    signal = np.where(held_out[:, None, None], np.float32(7), data.signal)
    other = dataclasses.replace(data, signal=signal, label=np.random.default_rng(0).permutation(data.label))
    for epochs in (2, 4):
        harjax.train(config(epochs=epochs), tmp_path, data=other)
    assert_same_training(learned, tmp_path, tolerance=0)


@pytest.mark.parametrize("kernel", ["cpp", "scan"])
def test_devices_that_part_a_pair_agree_with_one(tmp_path, kernel):
    for devices in (1, 2):  # Each of two takes nine windows.
        settings = config(devices=devices, batch_size=18, epochs=1, kernel=kernel if devices > 1 else None)
        harjax.train(settings, tmp_path / str(devices), data=toys.windows())
    assert_same_training(tmp_path / "1", tmp_path / "2")


def test_init_fits_a_head_before_the_first_step(learned, tmp_path):
    still = harjax.Config(init=learned, epochs=1, batch_size=16, learning_rate=1e-9)
    assert harjax.train(still, tmp_path, data=toys.windows())["test"]["accuracy"] > 0.9


def test_a_folder_without_labels_trains_and_other_commands_refuse_it(tmp_path, capsys, restore_logging):
    (tmp_path / "study").mkdir()
    for seed, name in enumerate(("ann", "bob")):
        motion = np.concatenate([toys.motion(c, 170, np.random.default_rng(seed)) for c in toys.CLASSES])
        table = np.c_[np.arange(len(motion)) / toys.RATE_HZ, motion]
        np.savetxt(
            tmp_path / f"study/{name}.csv", table, delimiter=",", header="time,acc_x,acc_y,acc_z", comments=""
        )
    data = ["--dataset=recordings", f"--source={tmp_path / 'study'}", "--layout={subject}.csv", "--window=16"]
    model = ["--model=blstm", "--units=4", "--epochs=1", "--batch_size=16", "--devices=1"]
    assert main(["train", *data, *model, "--objective=contrastive", f"--workdir={tmp_path / 'run'}"]) == 0
    assert toys.result(tmp_path / "run")["subjects"] == {
        "train": ["ann", "bob"],
        "validation": [],
        "test": [],
    }
    for command in (
        ["evaluate", *data, f"--workdir={tmp_path / 'out'}"],
        ["finetune", *data, f"--workdir={tmp_path / 'out'}"],
        ["predict", f"--source={tmp_path / 'study/ann.csv'}", f"--output={tmp_path / 'out.csv'}"],
        ["export", f"--output={tmp_path / 'out.onnx'}"],
    ):
        assert main([*command, f"--checkpoint={tmp_path / 'run'}"]) == 2
        assert "knows no classes" in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"batch_size": 15}, "even"), ({"class_weights": "balanced"}, "no classes"), ({}, "two copies")],
)
def test_what_cannot_learn_is_refused(tmp_path, changes, message):
    data = toys.windows()
    with pytest.raises(harjax.InputError, match=message):
        harjax.train(config(**changes), tmp_path, data=dataclasses.replace(data, start=100 * data.start))


def test_a_sweep_cannot_rank_it(tmp_path):
    with pytest.raises(harjax.InputError, match="takes no --objective"):
        harjax.sweep(config(), {"seed": [0, 1]}, tmp_path, data=toys.windows())
