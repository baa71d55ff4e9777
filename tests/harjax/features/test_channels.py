import dataclasses

import numpy as np
import pytest

import harjax
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import channel_names
from harjax import features
from harjax.storage import migrate
from harjax.storage.checkpoints import Checkpoint

PLAIN = Schema(channels=channel_names(["acc", "gyro"]), classes=("a", "b"), rate_hz=10, window=20)
# Interleaved, as nothing obliges a position's channels to be neighbours.
TWO = dataclasses.replace(
    PLAIN, channels=tuple(f"{place}.{name}" for name in PLAIN.channels for place in ("arm", "leg"))
)
SIGNAL = np.random.default_rng(0).normal(2, 1, (3, 20, 12)).astype(np.float32)
CONFIG = harjax.Config().resolved()


@pytest.mark.parametrize(
    "names", [["compressed", "upright"], ["two_directional"], ["aligned"], ["statistics"]]
)
def test_each_position_has_the_features_that_it_would_have_alone(names):
    alone = [features.extract(names, SIGNAL[..., first::2], PLAIN, CONFIG) for first in (0, 1)]
    np.testing.assert_array_equal(features.extract(names, SIGNAL, TWO, CONFIG), np.concatenate(alone, -1))


def test_the_channels_needed_are_those_of_every_position():
    assert features.needed_channels(["raw"], TWO) == TWO.channels[:6]


def test_a_checkpoint_from_before_positions_keeps_its_features():
    head = Checkpoint(config=CONFIG, schema=TWO, subjects={}, profile={}).head() | {"seen": {}}
    assert not Checkpoint.from_head(head, {}, None).config.flat_channels
    del head["config"]["flat_channels"]
    migrate.upgrade_checkpoint(1, head, {})
    old = Checkpoint.from_head(head, {}, None).config
    np.testing.assert_array_equal(features.extract(old.features, SIGNAL, TWO, old), SIGNAL)
