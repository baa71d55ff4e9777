"""A user's loss, optimiser, augmentation and hook, with the features that they meet."""

import functools

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import harjax
from tests.harjax import toys


def test_an_augmentation_is_given_the_schema_and_acts_only_in_training(tmp_path):
    def blank(key, window, schema):
        return window * jnp.array([[name not in schema.channels for name in ("acc_x", "acc_y", "acc_z")]])

    result = harjax.train(toys.config(augmentation=blank, devices=1), tmp_path, data=toys.windows())
    assert float(toys.table(tmp_path / "metrics.csv")[-1]["train_accuracy"]) < 0.5
    assert (
        len({row["p_run"] for row in toys.table(tmp_path / "predictions.csv")}) == result["test"]["windows"]
    )


def test_a_function_is_known_by_its_code_and_its_bound_arguments():
    named = [
        harjax.Config(optimizer=functools.partial(optax.lion, b1=b1)).optimizer for b1 in (0.8, 0.8, 0.9)
    ]
    assert named[0] == named[1] != named[2] != harjax.Config(optimizer=optax.lion).optimizer


def test_the_hook_hears_of_each_epoch_once_over_a_resume_and_changes_nothing(tmp_path):
    heard = []

    def hook(metrics, model, workdir):
        heard.append((metrics["epoch"], metrics["train_loss"], workdir, model.weights))

    for epochs in (2, 4, 4):
        harjax.train(
            toys.config(epochs=epochs, after_epoch=hook, select="last"), tmp_path, data=toys.windows()
        )
    epochs, losses, workdirs, weights = zip(*heard, strict=True)
    assert (epochs, set(workdirs)) == ((1, 2, 3, 4), {tmp_path})
    assert losses == pytest.approx([float(row["train_loss"]) for row in toys.table(tmp_path / "metrics.csv")])
    np.testing.assert_equal(weights[-1], harjax.load(tmp_path).weights)


def test_the_hook_hears_of_every_trial(tmp_path):
    heard = []
    watched = toys.config(epochs=1, devices=1, after_epoch=lambda metrics, workdir: heard.append(workdir))
    harjax.sweep(watched, {"seed": [0, 1]}, tmp_path, data=toys.windows())
    assert sorted(heard) == sorted(tmp_path.glob("trials/*"))
