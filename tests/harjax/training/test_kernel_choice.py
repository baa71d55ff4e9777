"""The first-use check, with the CPU standing in for an accelerator and the interpreted TPU kernel as its candidate."""

import functools
import json

import jax
import jax.numpy as jnp
import pytest
from jax.experimental import pallas

import harjax
from harjax.hardware.devices import Placement
from harjax.kernels import choice, trial
from harjax.kernels.tpu import lstm
from harjax.training import kernel_choice, kernel_trials
from harjax.training.program import Program
from tests.harjax import toys


@pytest.fixture
def warnings(monkeypatch, tmp_path):
    """Offers the Pallas kernel on the CPU, with an empty cache of verdicts."""
    found = []
    monkeypatch.setitem(choice._BY_PLATFORM, "cpu", ("pallas",))
    monkeypatch.setattr(pallas, "pallas_call", functools.partial(pallas.pallas_call, interpret=True))
    monkeypatch.setattr(kernel_trials, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(kernel_choice.log, "warning", lambda text, *values: found.append(text % values))
    trial._both_passes.cache_clear()
    yield found
    trial._both_passes.cache_clear()


@pytest.fixture
def timed(monkeypatch):
    """Replaces the trial by given times, and lists the kernels that are tried."""

    def with_times(**seconds):
        tried = []
        monkeypatch.setattr(
            trial,
            "checked_seconds",
            lambda _, __, options, ___: tried.append(options.kernel) or seconds[options.kernel],
        )
        return tried

    return with_times


def chosen(workdirs=(), **settings):
    config = toys.config(**settings).resolved()
    placement = Placement(tuple(jax.devices()[:1]), 1, spread=False)
    program = kernel_choice.with_tried_kernel(
        Program.of(config, toys.windows().schema), placement, config.kernel, workdirs
    )
    return program.options.kernel


def test_a_right_kernel_passes(warnings):
    assert (chosen(kernel="pallas"), warnings) == ("pallas", [])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d_sums: 1.01 * d_sums,
        lambda d_sums: d_sums.at[:, 1, 0, 3].set(0),
        lambda d_sums: d_sums.at[0, 0, 0, 0, 0].set(jnp.nan),
    ],
    ids=["by a hundredth", "at one step of one window", "in one value"],
)
def test_a_wrong_gradient_is_caught(warnings, monkeypatch, spoil):
    right = lstm.backward
    monkeypatch.setattr(lstm, "backward", lambda *arrays: spoil(right(*arrays)))
    assert chosen(kernel="pallas") == "scan"
    assert "The pallas kernel is not used: it differs from the scan" in warnings[0]


def test_a_kernel_that_does_not_build_costs_a_warning_and_not_the_run(
    warnings, monkeypatch, trained, tmp_path
):
    def refuse(*arrays):
        raise NotImplementedError("Mosaic has no such operation")

    monkeypatch.setattr(lstm, "forward", refuse)
    harjax.train(toys.config(), tmp_path / "run", data=toys.windows())
    toys.assert_same_training(tmp_path / "run", trained)
    assert len(warnings) == 1
    assert "Mosaic has no such operation" in warnings[0]


@pytest.mark.parametrize(("seconds", "winner"), [(1, "pallas"), (3, "scan")])
def test_the_fastest_is_taken_and_remembered_for_its_shape(warnings, timed, seconds, winner):
    tried = timed(scan=2, pallas=seconds)
    assert chosen() == winner
    tried.clear()
    assert (chosen(seed=1), tried) == (winner, [])
    chosen(units=5)
    assert set(tried) == {"scan", "pallas"}


def test_a_resume_keeps_its_kernel_unless_the_flag_says_otherwise(warnings, timed, tmp_path):
    timed(scan=2, pallas=1)
    run = [tmp_path / "run"]
    assert [chosen(run, kernel="scan"), chosen(run), chosen()] == ["scan", "scan", "pallas"]
    assert [chosen(run, kernel="pallas"), chosen(run)] == ["pallas", "pallas"]


def test_a_deterministic_run_does_not_go_by_the_clock(warnings, timed):
    timed(scan=1, pallas=2)
    assert chosen(deterministic=True) == "pallas"


def test_a_kernel_that_killed_the_process_is_not_tried_again(warnings, monkeypatch, timed, tmp_path):
    left = {}

    def note_the_disk(layer, members, options, device):
        left.update({path: path.read_text() for path in tmp_path.glob("cache/kernels/*.json")})
        return 1 if options.kernel == "pallas" else 2

    monkeypatch.setattr(trial, "checked_seconds", note_the_disk)
    assert chosen() == "pallas"
    for path, text in left.items():  # As a death within the kernel's trial would have left it.
        path.write_text(text)
    assert chosen() == "scan"
    assert "did not survive" in warnings[0]


def test_the_cpu_runs_its_kernel_and_refuses_anothers(trained, tmp_path):
    assert json.loads((trained / "checkpoints/kernels.json").read_text())["kernels"] == {"cpu": "cpp"}
    with pytest.raises(harjax.InputError, match="Choose cpp or scan"):
        harjax.train(toys.config(kernel="triton"), tmp_path / "run", data=toys.windows())
    assert not (tmp_path / "run").exists()


def test_a_batch_too_small_for_the_vectors_takes_the_scan_unless_told():
    assert [chosen(batch_size=3), chosen(batch_size=3, kernel="cpp"), chosen(batch_size=4)] == [
        "scan",
        "cpp",
        "cpp",
    ]
