import numpy as np
import pytest
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

import harjax
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from harjax.features import extract, spectral
from harjax.features.rotation import to_world

SCHEMA = Schema(
    channels=channel_names(["acc", "gyro", "mag", "ori", "pressure"]),
    classes=("a", "b"),
    rate_hz=100,
    window=500,
)
SIGNAL = np.random.default_rng(0).normal(size=(2, 500, 14)).astype(np.float32)


def features(*names, signal=SIGNAL, schema=SCHEMA, **settings):
    return np.asarray(extract(names, signal, schema, harjax.Config(model="indrnn", **settings).resolved()))


def test_derotation_matches_scipy_and_leaves_the_gyroscope():
    window = SIGNAL[0].astype(float)
    turn = Rotation.from_quat(window[:, 9:13], scalar_first=True)
    expected = np.hstack([turn.apply(window[:, :3]), window[:, 3:6], turn.apply(window[:, 6:9])])
    np.testing.assert_allclose(features("derotated")[0], expected, atol=1e-5)
    np.testing.assert_array_equal(to_world(np.ones(3), np.zeros(4)), np.ones(3))


def test_the_spectrum_of_21_short_windows_matches_scipy():
    ours = features("spectrum")
    assert ours.shape == (2, 21, 9 * 53)
    power = periodogram(features("derotated")[1, 400:, 8], detrend=False, return_onesided=False)[1][:51]
    np.testing.assert_allclose(ours[1, 20, -53:], [*power, power.mean(), power.std()], atol=1e-4)
    np.testing.assert_allclose(features("log_spectrum"), np.log(ours + 1e-6), atol=1e-4)


def test_statistics_worked_by_hand():
    np.testing.assert_allclose(
        spectral.statistics(np.float32([[[[0, 1, 2, 5]]]]))[0, 0], [5, 0, 2, 3.5**0.5, 1, 2]
    )


def test_pressure_does_not_depend_on_the_weather():
    high = SIGNAL.copy()
    high[..., -1] = 1000 + high[..., -1] / 2
    np.testing.assert_allclose(
        features("pressure", signal=high)[..., :4], features("pressure")[..., :4], atol=1e-3
    )
    np.testing.assert_array_equal(spectral.normalised(np.full((1, 500, 1), 1013.3, np.float32)), 0)


def test_features_use_whichever_sensors_there_are():
    schema = Schema(channels=channel_names(["acc"]), classes=("a", "b"), rate_hz=50, window=128)
    assert features("spectrum", "statistics", signal=SIGNAL[:, :128, :3], schema=schema).shape == (
        2,
        8,
        3 * (28 + 6),
    )
    for names, settings, message in [
        (["pressure"], {}, "needs a channel"),
        (["derotated"], {}, "needs the orientation"),
        (["raw", "spectrum"], {}, "Choose one kind"),
        (["spectrum"], {"short_window_s": 3}, r"to 2\.56"),
    ]:
        with pytest.raises(harjax.InputError, match=message):
            features(*names, signal=SIGNAL[:, :128, :3], schema=schema, **settings)
