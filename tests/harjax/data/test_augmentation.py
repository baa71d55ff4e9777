import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from harjax.config.training import AugmentationSettings
from harjax.data.augmentation import augment, random_quaternion, rotate

SCHEMA = Schema(
    channels=channel_names(["acc", "gyro", "ori", "pressure"]), classes=("a", "b"), rate_hz=50, window=40
)
WINDOW = np.random.default_rng(0).normal(size=(40, 11)).astype(np.float32)
KEYS = jax.random.split(jax.random.key(0), 2000)


def changed(window=WINDOW, length=40, **amounts):
    off = {field.name: 0.0 for field in dataclasses.fields(AugmentationSettings)}
    settings = AugmentationSettings(**off | amounts)
    return np.asarray(
        jax.jit(jax.vmap(lambda key: augment(key, jax.numpy.asarray(window), length, SCHEMA, settings)))(
            KEYS[:200]
        )
    )


def test_all_sensors_turn_together_and_the_world_stays_put():
    turn = Rotation.random(rng=1)
    turned = np.asarray(rotate(jax.numpy.asarray(WINDOW), turn.as_quat(scalar_first=True), SCHEMA), float)
    for axes in (slice(0, 3), slice(3, 6)):
        np.testing.assert_allclose(turned[:, axes], turn.inv().apply(WINDOW[:, axes]), atol=1e-5)
    before, after = (
        Rotation.from_quat(w[:, 6:10], scalar_first=True).apply(w[:, :3]) for w in (WINDOW, turned)
    )
    np.testing.assert_allclose(after, before, atol=1e-5)
    np.testing.assert_array_equal(turned[:, 10], WINDOW[:, 10])


def test_small_turns_stay_small_and_full_ones_are_uniform():
    small, full = (
        Rotation.from_quat(np.array(jax.vmap(random_quaternion, (0, None))(KEYS, degrees)), scalar_first=True)
        for degrees in (20, 180)
    )
    assert 19.5 < np.degrees(small.magnitude().max()) <= 20.001
    assert np.abs(full.as_matrix().mean(axis=0)).max() < 0.05
    assert full.magnitude().mean() == pytest.approx(np.pi / 2 + 2 / np.pi, abs=0.05)


def test_scaling_keeps_the_mean_and_has_the_asked_spread():
    scaled = changed(scaling=0.2)
    np.testing.assert_allclose(scaled.mean(axis=1), np.tile(WINDOW.mean(axis=0), (200, 1)), atol=1e-5)
    assert np.log(scaled[..., 0].std(axis=1) / WINDOW[:, 0].std()).std() == pytest.approx(0.2, abs=0.03)


def test_jitter_has_the_asked_size():
    assert (changed(jitter=0.1) - WINDOW)[..., 0].std() == pytest.approx(0.1 * WINDOW[:, 0].std(), rel=0.05)


def test_a_warp_keeps_order_and_both_ends_of_a_padded_window():
    clock = changed(np.tile(np.arange(40, dtype=np.float32)[:, None], 11), 30, time_warp=0.3)[..., 0]
    np.testing.assert_allclose(clock[:, [0, 29, 30]], np.tile([0, 29, 0], (200, 1)), atol=1e-4)
    assert np.diff(clock[:, :30]).min() > 0.5
    assert clock[:, 15].std() > 0.3


def test_masking_blanks_one_stretch_up_to_the_asked_share():
    blank = (changed(masking=0.25) != WINDOW)[..., 0]
    assert blank.sum(axis=1).max() == 10
    assert np.abs(np.diff(blank.astype(int))).sum(axis=1).max() == 2
