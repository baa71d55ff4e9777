import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from harjax.config.training import AugmentationSettings
from harjax.data.augmentation import augment_window, mirror, random_quaternion, rotate

SCHEMA = Schema(
    channels=channel_names(["acc", "gyro", "ori", "pressure"]), classes=("a", "b"), rate_hz=50, window=40
)
WINDOW = np.random.default_rng(0).normal(size=(40, 11)).astype(np.float32)
KEYS = jax.random.split(jax.random.key(0), 2000)


def changed(window=WINDOW, length=40, schema=SCHEMA, **amounts):
    off = {field.name: 0.0 for field in dataclasses.fields(AugmentationSettings)}
    settings = AugmentationSettings(**off | amounts)
    return np.asarray(
        jax.jit(
            jax.vmap(lambda key: augment_window(key, jax.numpy.asarray(window), length, schema, settings))
        )(KEYS[:200])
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


TWO = dataclasses.replace(
    SCHEMA, channels=tuple(f"{place}.{name}" for place in ("arm", "leg") for name in SCHEMA.channels[:6])
)
TWICE = np.tile(WINDOW[:, :6], 2)


def test_each_position_turns_by_itself_with_all_its_sensors():
    turned = changed(TWICE, schema=TWO, rotation=90)
    for window in turned[:5]:
        arm, leg = (
            Rotation.align_vectors(part.reshape(-1, 3), WINDOW[:, :6].reshape(-1, 3))
            for part in np.split(window, 2, axis=1)
        )
        assert max(arm[1], leg[1]) < 1e-2  # One turn fits both sensors of a position.
        assert (arm[0] * leg[0].inv()).magnitude() > 0.05


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_in_a_mirror_gravity_still_turns_as_the_gyroscope_says(axis):
    schema = dataclasses.replace(SCHEMA, channels=SCHEMA.channels[:6])
    gravity, turning = WINDOW[:, :3], WINDOW[:, 3:6]
    image = np.asarray(mirror(WINDOW[:, :6], np.float32(axis), schema))
    flip = np.where(np.arange(3) == axis, -1, 1)
    np.testing.assert_array_equal(image[:, :3], gravity * flip)
    np.testing.assert_allclose(np.cross(image[:, :3], image[:, 3:]), np.cross(gravity, turning) * flip)


def test_mirroring_has_the_asked_chance_and_takes_every_axis():
    flipped = changed(TWICE, schema=TWO, mirroring=0.6)[:, 0, :3] != TWICE[0, :3]
    assert flipped.sum(axis=1).max() == 1
    np.testing.assert_allclose(flipped.mean(axis=0), 0.2, atol=0.07)


def test_dropping_positions_blanks_whole_ones_and_never_the_last():
    blank = changed(TWICE, schema=TWO, position_dropout=0.5).reshape(200, 40, 2, 6) == 0
    gone = blank.all(axis=(1, 3))
    np.testing.assert_array_equal(gone, blank.any(axis=(1, 3)))
    assert not gone.all(axis=1).any()
    assert gone.any(axis=1).mean() == pytest.approx(0.75, abs=0.08)
    one_missing = TWICE * np.repeat([0, 1], 6).astype(np.float32)
    assert (changed(one_missing, schema=TWO, position_dropout=0.9) == one_missing).all()


def test_sway_scales_horizontal_acceleration_and_nothing_else():
    upright = WINDOW - WINDOW.mean(axis=0) + 9.8 * np.eye(11, dtype=np.float32)[2]
    swayed = changed(upright, sway=0.3)
    np.testing.assert_allclose(swayed[..., 2:], np.broadcast_to(upright[:, 2:], (200, 40, 9)), atol=1e-4)
    gains = np.linalg.norm(swayed[..., :2], axis=(1, 2)) / np.linalg.norm(upright[:, :2])
    assert np.log(gains).std() == pytest.approx(0.3, abs=0.04)
