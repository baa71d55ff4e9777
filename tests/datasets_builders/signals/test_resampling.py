import numpy as np
import pytest

from datasets_builders.signals.resampling import resample


def tone(frequency_hz, rate_hz, samples):
    return np.sin(2 * np.pi * frequency_hz * np.arange(samples) / rate_hz)[:, None]


@pytest.mark.parametrize(
    ("from_hz", "to_hz"), [(100, 50), (60, 50), (411, 20), (25, 20), (50, 100), (50, 50)]
)
def test_a_gait_and_gravity_pass(from_hz, to_hz):
    result = resample(9.8 + tone(2, from_hz, 10 * from_hz + 1), from_hz, to_hz)
    assert result.shape == (10 * to_hz + 1, 1) and result.dtype == np.float32
    np.testing.assert_allclose(result[40:-40], 9.8 + tone(2, to_hz, len(result))[40:-40], atol=0.035)


@pytest.mark.parametrize(
    ("from_hz", "to_hz", "hum_hz"), [(100, 50, 26), (100, 50, 48), (200, 20, 61), (411, 50, 98)]
)
def test_what_the_new_rate_cannot_hold_is_removed(from_hz, to_hz, hum_hz):
    assert np.abs(resample(tone(hum_hz, from_hz, 10 * from_hz), from_hz, to_hz)[40:-40]).max() < 0.01


def test_the_ends_do_not_sag():
    np.testing.assert_allclose(resample(np.full((100, 3), 9.8), 100, 50), 9.8, atol=1e-3)
