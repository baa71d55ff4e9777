import numpy as np
from scipy.spatial.transform import Rotation

from datasets_builders.schema import Schema
from harjax.features.channels import real_steps
from harjax.features.gravity import with_guessed_gravity

SCHEMA = Schema(channels=("gyro_x", "acc_x", "acc_y", "acc_z"), classes=(), rate_hz=20, window=60)
PHASE = 2 * np.pi * 2 * np.arange(60) / 20
# Steps, whose impacts along z are sharper than the falls between them.
STEPS = np.column_stack([np.sin(PHASE / 2), np.sin(PHASE), 3 * np.cos(PHASE) + 1.5 * np.cos(2 * PHASE)])
TURNS = Rotation.random(20, rng=0).as_matrix()


def changed(acceleration, schema=SCHEMA, mask=None):
    signal = np.pad(acceleration, ((0, 0), (0, 0), (1, 0)), constant_values=7).astype(np.float32)
    return np.asarray(with_guessed_gravity(signal, schema, mask)) - signal


def test_steps_without_gravity_get_half_of_it_upward_however_the_device_is_held():
    change = changed(STEPS @ TURNS)
    np.testing.assert_allclose(
        change[..., 1:], np.broadcast_to(4.9 * TURNS[:, None, 2], (20, 60, 3)), atol=0.02
    )
    assert not change[..., 0].any()


def test_windows_with_gravity_and_missing_devices_stay_as_they_are():
    assert not changed(np.concatenate([(STEPS + np.array([0, 9.8, 0])) @ TURNS, np.zeros((1, 60, 3))])).any()


def test_padding_has_no_say_and_stays_zero():
    padded = np.pad(STEPS[None, :40], ((0, 0), (0, 20), (0, 0)))
    change = changed(padded, mask=real_steps(np.array([40]), 60))[..., 1:]
    np.testing.assert_allclose(change[:, :40], changed(STEPS[None, :40])[..., 1:], atol=1e-4)
    assert not change[:, 40:].any()
