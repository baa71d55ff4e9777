import numpy as np
import pytest

import harjax
from datasets_builders.signals.channels import at_position, channel_names
from harjax.data.profile import profile, traits
from harjax.data.samples import Sample
from harjax.inference.drift import drift_warnings
from tests.harjax import toys


def recorded(rate_hz=50, seed=0):
    random = np.random.default_rng(seed)
    acceleration = np.array([toys.motion(name, 100, random, rate_hz) for name in ["walk", "sit"] * 10])
    return np.concatenate([acceleration, random.normal(0, 0.5, acceleration.shape)], axis=-1)


WINDOWS = harjax.from_arrays(
    recorded(seed=1), [0] * 20, [0] * 20, rate_hz=50, channels=channel_names(["acc", "gyro"])
)


def warnings(signal, **settings):
    known = profile(Sample.of(WINDOWS, np.arange(20)), WINDOWS.schema)
    return drift_warnings(traits(signal, WINDOWS.schema), known, harjax.Config(**settings).resolved())


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (recorded() / np.repeat([9.81, 1], 3), "unit is g"),
        (recorded() * np.repeat([9.81, 1], 3), "wrong unit"),
        (recorded() - recorded().mean(axis=1, keepdims=True), "gravity is missing"),
        (-recorded(), "--acc_sign"),
        (recorded()[..., [2, 0, 1, 3, 4, 5]], "carried another way"),
        (recorded() * np.repeat([1, 57.3], 3), "deg/s"),
        (recorded(rate_hz=100), "wrong rate"),
        (
            5 * recorded() - 4 * recorded().mean(axis=1, keepdims=True) - recorded() * np.repeat([0, 4], 3),
            "it moves by",
        ),
    ],
)
def test_each_fault_is_named(signal, cause):
    (warning,) = warnings(signal)
    assert cause in warning


def test_like_data_and_models_that_do_not_mind_get_no_warning():
    assert not warnings(recorded())
    assert not warnings(-recorded(), rotation=180)
    assert not warnings(-recorded(), features="two_directional")
    assert not warnings(-recorded(), features="aligned,upright")


def test_walking_with_the_phone_as_it_lay_when_sitting_is_flagged():
    walking = recorded()[::2]
    walking[..., :3] += np.array([0, 9.8, 0]) - walking[..., :3].mean(axis=1, keepdims=True)
    (warning,) = warnings(walking)
    assert "moving windows" in warning


def test_each_position_is_judged_on_its_own_while_it_is_worn():
    channels = [
        name for position in ("hip", "wrist") for name in at_position(position, WINDOWS.schema.channels)
    ]
    both = harjax.from_arrays(np.tile(WINDOWS.signal, 2), [0] * 20, [0] * 20, rate_hz=50, channels=channels)
    known, config = profile(Sample.of(both, np.arange(20)), both.schema), harjax.Config().resolved()

    def at_the_wrist(signal):
        return drift_warnings(
            traits(np.concatenate([recorded(), signal], axis=-1), both.schema), known, config
        )

    (warning,) = at_the_wrist(recorded() / np.repeat([9.81, 1], 3))
    assert "position wrist" in warning and "unit is g" in warning
    assert not at_the_wrist(recorded() * (np.arange(20) < 4)[:, None, None]) + at_the_wrist(0 * recorded())
