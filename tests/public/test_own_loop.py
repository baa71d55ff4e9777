"""The pieces for a loop of one's own do what `harjax.train` does."""

import jax
import numpy as np
import pytest

import harjax
from tests.harjax import toys

WINDOWS, KEY = toys.windows(), jax.random.key(0)
SIGNAL, SCHEMA = WINDOWS.signal, WINDOWS.schema


@pytest.mark.parametrize(
    "settings", [{}, {"test_subjects": [2], "split_seed": 3}, {"folds": 3, "fold": 1}, {"split": "window"}]
)
def test_the_split_is_that_of_training(tmp_path, settings):
    result = harjax.train(harjax.Config(model="forest", trees=2, **settings), tmp_path, data=WINDOWS)
    rows = harjax.split(WINDOWS, **settings)
    for part in ("train", "validation", "test"):
        assert sorted(set(WINDOWS.subject[getattr(rows, part)])) == result["subjects"][part]
    tested = toys.table(tmp_path / "predictions.csv")
    assert [row["subject"] for row in tested] == WINDOWS.subject[rows.test].tolist()


@pytest.mark.parametrize(
    "settings",
    [{"features": ["compressed", "upright"]}, {"features": ["log_spectrum"], "short_window_s": 0.4}],
)
def test_the_features_are_those_that_training_standardises(tmp_path, settings):
    harjax.train(toys.config(epochs=1, **settings), tmp_path, data=WINDOWS)
    features = harjax.extract_features(SIGNAL[harjax.split(WINDOWS).train], SCHEMA, **settings)
    weights = harjax.load(tmp_path).weights
    np.testing.assert_allclose(features.mean((0, 1)), weights["blstm.statistics.input_mean"], atol=1e-3)
    np.testing.assert_allclose(features.std((0, 1)), weights["blstm.statistics.input_deviation"], atol=1e-3)


def test_training_sees_the_windows_that_augment_makes(tmp_path):
    seen = set()

    def watch(key, window):
        jax.debug.callback(lambda values: seen.add(np.asarray(values).tobytes()), window)
        return window

    harjax.train(toys.config(epochs=2, mirroring=1, augmentation=watch, devices=1), tmp_path, data=WINDOWS)
    # A window has only three mirror images, and forty draws find them all.
    images = np.asarray(harjax.augment(KEY, np.repeat(SIGNAL, 40, axis=0), SCHEMA, mirroring=1))
    made = {window.tobytes() for window in images}
    assert len(made) == 3 * len(SIGNAL) and len(seen) > len(harjax.split(WINDOWS).train)
    assert seen <= made


def test_padding_stays_out_of_augmentation_and_features_under_jit():
    def prepare(signal, length=None):
        turned = harjax.augment(KEY, signal, SCHEMA, length=length, rotation=90, scaling=0.2)
        return harjax.extract_features(turned, SCHEMA, length=length)

    padded = np.pad(SIGNAL[:4], ((0, 0), (0, 5), (0, 0)))
    features = jax.jit(prepare)(padded, np.full(4, toys.WINDOW))
    np.testing.assert_allclose(features[:, : toys.WINDOW], prepare(SIGNAL[:4]), atol=2e-3)


def test_augment_without_settings_changes_nothing():
    np.testing.assert_array_equal(harjax.augment(KEY, SIGNAL, SCHEMA), SIGNAL)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: harjax.split(WINDOWS, test_subject=[1]), "Did you mean 'test_subjects'"),
        (lambda: harjax.augment(KEY, SIGNAL, SCHEMA, rotation=400), "rotation"),
        (lambda: harjax.augment(KEY, SIGNAL[0], SCHEMA), r"\[windows, time, 3\]"),
        (lambda: harjax.extract_features(SIGNAL[..., :2], SCHEMA), r"\[windows, time, 3\]"),
        (lambda: harjax.extract_features(SIGNAL, SCHEMA, ["magnitud"]), "Did you mean 'magnitude'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(harjax.InputError, match=message):
        call()
