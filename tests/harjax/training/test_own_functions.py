"""A user's loss, optimiser, augmentation and hook, with the features that they meet."""

import dataclasses
import json
import shutil

import optax
import pytest

import harjax
from harjax.cli.main import main
from harjax.config import user_code
from harjax.config.resolution import with_defaults
from harjax.storage import checkpoints, opening
from tests.harjax import toys
from tests.harjax.weights import assert_same_training

MINE = """
import jax
import optax


def loss(logits, targets, *, gamma: float = 2.0):
    log_p = jax.nn.log_softmax(logits)
    return -(targets * (1 - jax.numpy.exp(log_p)) ** gamma * log_p).sum(axis=-1)


def optimizer(learning_rate, *, decay: float = 0.1):
    return optax.lion(learning_rate, weight_decay=decay)


def augmentation(key, window, *, size: float = 0.1):
    return window + size * jax.random.normal(key, window.shape)
"""
ROLES = ("loss", "optimizer", "augmentation")


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    (path := tmp_path_factory.mktemp("code") / "mine.py").write_text(MINE)
    return path


def config(path, **changes):
    return toys.config(**dict.fromkeys(ROLES, path) | {"schedule": "constant", "devices": 1} | changes)


@pytest.fixture(scope="module")
def run(mine, tmp_path_factory):
    harjax.train(config(mine), workdir := tmp_path_factory.mktemp("run"), data=toys.windows())
    return workdir


@pytest.fixture
def new_process(monkeypatch):
    monkeypatch.setattr(user_code, "_named", {})


def test_they_train_and_resume_exactly(mine, run, tmp_path):
    for epochs in (2, 4):
        result = harjax.train(config(mine, epochs=epochs), tmp_path, data=toys.windows())
    assert_same_training(run, tmp_path, tolerance=0)
    assert result["test"]["accuracy"] > 0.9
    assert (tmp_path / "checkpoints/mine.py").read_text() == MINE
    assert str(mine.parent) not in (tmp_path / "config.json").read_text()


def test_functions_that_do_what_is_built_in_give_its_weights(trained, tmp_path):
    def adamw(rate):
        return optax.adamw(
            rate, weight_decay=0.01, mask=lambda named: {n: a.ndim > 1 for n, a in named.items()}
        )

    same = toys.config(
        loss=optax.softmax_cross_entropy, optimizer=adamw, augmentation=lambda key, window: window
    )
    harjax.train(same, tmp_path, data=toys.windows())
    assert_same_training(tmp_path, trained)


def test_a_grid_varies_the_loss_and_its_own_settings(mine, run, tmp_path):
    grid = {"loss": [mine, "cross_entropy"], "loss.gamma": [2, 0]}
    harjax.sweep(config(mine, loss=None), grid, tmp_path, data=toys.windows())
    rows = toys.table(tmp_path / "trials.csv")
    assert [row["loss.gamma"] for row in rows] == ["2", "0", ""]
    focal, flat, plain = (tmp_path / row["trial"] for row in rows)
    assert_same_training(focal, run, tolerance=0)
    first_losses = [
        float(toys.table(trial / "metrics.csv")[0]["train_loss"]) for trial in (focal, flat, plain)
    ]
    assert first_losses[0] < first_losses[1] == pytest.approx(first_losses[2], rel=1e-3)


def test_flags_and_python_build_the_same_config(mine, tmp_path, monkeypatch, restore_logging):
    given = []
    monkeypatch.setattr(harjax, "train", lambda config, _: given.append(config) or {})
    assert main(["train", f"--loss={mine}:loss", "--loss.gamma=1", f"--workdir={tmp_path}"]) == 0
    assert given == [harjax.Config(loss=mine, loss_settings={"gamma": 1})]


def test_predicting_needs_none_of_them_and_continuing_needs_them_named(mine, run, tmp_path, new_process):
    assert harjax.load(run).probabilities(toys.windows().signal).shape == (126, 3)
    data, flags = toys.windows(subjects=[9]), harjax.FinetuneConfig(epochs=1, devices=1)
    with pytest.raises(harjax.InputError, match=r"mine.py:loss, and harjax runs only code that you name"):
        harjax.finetune(run, flags, tmp_path, data=data)
    named = dataclasses.replace(flags, loss=mine, optimizer="sgd", augmentation="none")
    harjax.finetune(run, named, tmp_path, data=data)
    child = harjax.load(tmp_path).config
    assert (child.loss_settings, child.optimizer, child.optimizer_settings) == (("gamma=2.0",), "sgd", None)


@pytest.mark.parametrize("role", [*ROLES, "after_epoch"])
def test_nothing_that_is_stored_can_name_a_file(role, mine, run, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    found, path = (
        opening.find(tmp_path),
        tmp_path / f"checkpoints/{checkpoints.newest_number(tmp_path)}/checkpoint.json",
    )
    head = found.head()
    head["config"][role] = str(mine)
    path.write_text(
        json.dumps(head | {"format_version": 4, "checksum": checkpoints.checksum(head, found.arrays)})
    )
    for attempt in (
        lambda: harjax.load(tmp_path),
        lambda: with_defaults(harjax.Config(), {"flags": {role: str(mine)}}),
    ):
        with pytest.raises(harjax.InputError, match="It was not run"):
            attempt()


def test_an_edited_file_does_not_resume(run, tmp_path):
    (edited := tmp_path / "mine.py").write_text(MINE.replace("2.0", "3.0"))
    with pytest.raises(harjax.InputError, match=r"(?s)has changed since.*checkpoints/mine.py"):
        harjax.train(config(edited), run, data=toys.windows())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loss": lambda logits, targets: logits.mean()}, r"must return \[batch\]"),
        ({"loss": lambda logits: logits}, "must take logits and targets first"),
        ({"loss": lambda logits, targets: 1 / 0}, r"test_own_functions.py, line \d+: ZeroDivisionError"),
        ({"loss": "focal"}, "path/to/mine.py"),
        ({"loss_settings": {"gamma": 1}}, "no settings of its own"),
        ({"optimizer": optax.lion(1e-3)}, "not its result"),
        ({"optimizer": lambda rate: None}, "must return an Optax transformation"),
        ({"augmentation": lambda key, window: window[1:]}, r"shape \[16, 3\]"),
        ({"augmentation": __file__}, "no function called augmentation"),
        ({"after_epoch": "print"}, "takes a .py file or a function"),
        ({"after_epoch": __file__}, "no function called after_epoch"),
    ],
)
def test_a_wrong_function_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(harjax.InputError, match=message):
        harjax.train(toys.config(**changes), tmp_path / "run", data=toys.windows())
    assert not (tmp_path / "run").exists()


def test_a_hook_that_fails_loses_no_epoch(tmp_path):
    failing = toys.config(save_every_s=1000, after_epoch=lambda metrics: 1 / (metrics["epoch"] - 3))
    with pytest.raises(ZeroDivisionError, match=r"line \d+: Calling --after_epoch"):
        harjax.train(failing, tmp_path, data=toys.windows())
    assert len(opening.find(tmp_path).histories["blstm"]) == 3
