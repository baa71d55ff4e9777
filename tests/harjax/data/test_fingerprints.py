import numpy as np
import pytest

import harjax
from harjax.data.fingerprints import fingerprints
from tests.harjax import toys


def of(signal):
    return fingerprints(
        harjax.from_arrays(signal, None, [1] * len(signal), rate_hz=50, gravity=False, stride=1)
    )


def sines(noise, random):
    wave = 3 * np.sin(np.arange(128)[:, None] / 4 + random.uniform(0, 6, (3000, 1, 1)))
    return wave + random.normal(0, noise, (3000, 128, 3))


PLAIN = {
    "zero": lambda random: np.zeros((5, 64, 3)),
    "constant": lambda random: np.ones((500, 64, 3)) * random.normal(0, 5, (500, 1, 3)),
    "ramp": lambda random: np.arange(64)[:, None] * random.normal(0, 0.1, (500, 1, 3)),
    "idle": lambda random: 0.04 * random.normal(0, 0.25, (3000, 64, 3)).round(),
    "sine": lambda random: sines(0, random),
    "one sample": lambda random: random.normal(size=(5, 1, 3)),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_windows_that_recur_by_chance_have_none(kind):
    assert not of(PLAIN[kind](np.random.default_rng(0))).any()


def test_similar_windows_differ():
    for signal in (sines(0.01, np.random.default_rng(0)), toys.arrays(each=200)[0]):
        hashes = of(signal)
        assert len(np.unique(hashes[hashes != 0])) == np.count_nonzero(hashes) > 500


def test_most_survive_rounding_more_channels_and_a_longer_window():
    signal = sines(0.05, np.random.default_rng(0))
    assert np.mean(of(signal) == of(9.80665 * np.round(signal / 9.81, 4))) > 0.5
    assert np.array_equal(of(signal[:, :64]), of(np.tile(signal, 2)))
