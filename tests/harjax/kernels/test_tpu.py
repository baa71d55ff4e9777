"""The TPU kernels' own source, run by Pallas's interpreter."""

import functools

import pytest
from jax.experimental import pallas

from harjax.kernels.tpu import indrnn, lstm
from tests.harjax.kernels import cases
from tests.sampling import sampled


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """Small blocks, so that small layers have several along every axis of the grid."""
    monkeypatch.setattr(pallas, "pallas_call", functools.partial(pallas.pallas_call, interpret=True))
    monkeypatch.setattr(lstm, "_LANES", 32)
    monkeypatch.setattr(indrnn, "_BLOCK", (4, 16, 16))


@pytest.mark.parametrize("seed", range(8))
def test_the_lstm_matches_autodiff(seed):
    cases.check_lstm("pallas", seed, stack=cases.STACKS.get(seed, ()))


@pytest.mark.parametrize("seed", range(3, 6))
def test_the_indrnn_matches_autodiff(seed):
    cases.check_indrnn("pallas", seed, stack=cases.STACKS.get(seed, ()))


@pytest.mark.parametrize("spread", [False, True], ids=["shard_map", "pmap"])
def test_a_stack_trains_as_by_the_scan(spread):
    cases.check_training("pallas", "blstm", spread)


@pytest.mark.parametrize("seed", sampled(range(6), [1]))
def test_a_padded_stack_equals_its_members_alone(seed):
    cases.check_padded_stack("pallas", seed, batch=(1, 20), units=(65, 96))


def test_a_narrowed_indrnn_equals_the_scan():
    cases.check_narrowed_indrnn("pallas")
