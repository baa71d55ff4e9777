"""Arrays are held to their units as files are."""

import dataclasses

import numpy as np
import pytest

import harjax
from tests.harjax import toys

G = 9.80665
SIGNAL, LABEL, SUBJECT = toys.arrays()
AXES = [f"acc_{axis}" for axis in "xyz"]


def wrapped(signal, **options):
    return harjax.from_arrays(signal, LABEL, SUBJECT, rate_hz=toys.RATE_HZ, **options)


@pytest.mark.parametrize("gravity", [{}, {"gravity": True}])
@pytest.mark.parametrize(
    ("scale", "advice"),
    [(1 / G, "Multiply it by 9.80665"), (1000 / G, "gravity in mg"), (4096 / G, "raw counts")],
)
def test_acceleration_in_another_unit_is_refused_with_the_remedy(scale, advice, gravity):
    with pytest.raises(harjax.InputError, match=advice):
        wrapped(SIGNAL * scale, **gravity)


def test_each_position_the_gyroscope_padded_windows_and_the_classifier_are_checked():
    worn = [f"{position}.{axis}" for position in ("hip", "wrist") for axis in AXES]
    with pytest.raises(harjax.InputError, match=r"wrist\.acc is .* gravity in g"):
        wrapped(np.concatenate([SIGNAL, SIGNAL / G], axis=2), channels=worn)
    turning, channels = (
        np.random.default_rng(0).normal(size=SIGNAL.shape),
        [*AXES, "gyro_x", "gyro_y", "gyro_z"],
    )
    assert wrapped(np.concatenate([SIGNAL, turning], axis=2), channels=channels).schema.gravity
    with pytest.raises(harjax.InputError, match="deg/s"):
        wrapped(np.concatenate([SIGNAL, np.rad2deg(turning)], axis=2), channels=channels)
    with pytest.raises(harjax.InputError, match="gravity in g"):
        wrapped(np.pad(SIGNAL / G, ((0, 0), (0, 100), (0, 0))), length=np.full(len(LABEL), toys.WINDOW))
    with pytest.raises(harjax.InputError, match="gravity in g"):
        harjax.ActivityClassifier("knn", rate_hz=20).fit(SIGNAL / G, LABEL)


def test_gravity_is_judged_from_the_values_unless_it_is_stated():
    linear = SIGNAL - SIGNAL.mean(axis=1, keepdims=True)
    assert [wrapped(signal).schema.gravity for signal in (SIGNAL, linear)] == [True, False]
    assert (
        wrapped(linear, gravity=True).schema.gravity and not wrapped(SIGNAL / G, gravity=False).schema.gravity
    )
    assert wrapped(SIGNAL / G, channels=["a", "b", "c"]).signal.max() < 2


def test_a_model_that_learned_from_arrays_in_g_warns_of_a_right_recording(tmp_path):
    in_g = dataclasses.replace(
        wrapped(SIGNAL), signal=SIGNAL / np.float32(G)
    )  # As from_arrays once let through.
    harjax.train(harjax.Config(model="forest", trees=2), tmp_path / "run", data=in_g)
    result = harjax.evaluate(
        tmp_path / "run", harjax.EvaluateConfig(), tmp_path / "out", data=wrapped(SIGNAL)
    )
    assert any("learned from arrays in g" in warning for warning in result["warnings"])
