"""The first-use check, with the CPU standing in for an accelerator and the interpreted TPU kernel as its candidate."""

import faulthandler
import functools
import json
import signal
import types

import jax
import jax.numpy as jnp
import pytest
from jax.experimental import pallas, rnn

import harjax
from harjax.hardware.devices import Placement
from harjax.kernels import choice, trial
from harjax.kernels.tpu import lstm
from harjax.training import kernel_choice, kernel_trials
from harjax.training.program import Program
from tests.harjax import toys
from tests.harjax.weights import assert_same_training
from tests.sampling import sampled


@pytest.fixture
def warnings(monkeypatch, tmp_path):
    """Offers the Pallas kernel on the CPU, with an empty cache of verdicts."""
    messages = []
    monkeypatch.setitem(choice._BY_PLATFORM, "cpu", ("pallas",))
    monkeypatch.setattr(pallas, "pallas_call", functools.partial(pallas.pallas_call, interpret=True))
    monkeypatch.setattr(kernel_trials, "cache_folder", lambda: tmp_path / "harjax")
    monkeypatch.setattr(kernel_choice.log, "warning", lambda text, *values: messages.append(text % values))
    trial.program.cache_clear()
    yield messages
    trial.program.cache_clear()


@pytest.fixture
def timed(monkeypatch):
    """Replaces each kernel's run by a given time or error, and lists the kernels that are tried."""

    def with_outcomes(**outcomes):
        tried = []

        def run(self, options):
            tried.append(options.kernel)
            if isinstance(outcome := outcomes[options.kernel], Exception):
                raise outcome
            return [1.0] * len(self._layers), outcome

        monkeypatch.setattr(trial.Trial, "_run", run)
        return tried

    return with_outcomes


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
    assert_same_training(tmp_path / "run", trained)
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


OUT_OF_MEMORY = jax.errors.JaxRuntimeError(
    "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 12.1GiB."
)
CHIP_FAULT = jax.errors.JaxRuntimeError(
    "INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS: an illegal memory access was encountered"
)


@pytest.mark.parametrize(
    ("outcomes", "cause"),
    [
        ({"pallas": OUT_OF_MEMORY}, "it ran out of memory"),
        ({"scan": OUT_OF_MEMORY}, "the scan that it is compared with failed: it ran out of memory"),
        ({"pallas": OSError("No space left on device")}, "No space left"),
        ({"pallas": ModuleNotFoundError(name="triton")}, "triton is missing"),
        ({"scan": CHIP_FAULT}, "ILLEGAL_ADDRESS"),  # The chip was spoilt before.
    ],
)
def test_after_a_passing_fault_the_next_run_uses_the_kernel(warnings, timed, tmp_path, outcomes, cause):
    timed(**{"scan": 2, "pallas": 1} | outcomes)
    assert chosen([tmp_path / "run"]) == "scan"
    assert cause in warnings[0]
    assert warnings[0].endswith("The next run tries it again.")
    timed(scan=2, pallas=1)
    assert (chosen([tmp_path / "run"]), len(warnings)) == ("pallas", 1)


def test_a_kernel_that_faulted_on_the_chip_is_not_tried_again(warnings, timed):
    tried = timed(scan=2, pallas=CHIP_FAULT)
    assert (chosen(), chosen(), tried) == ("scan", "scan", ["scan", "pallas"])
    assert "ILLEGAL_ADDRESS" in warnings[1]
    assert faulthandler.is_enabled()  # As pytest left it.


KILLED_IN_THE_CHECK = """
import os, resource
os.environ["XDG_CACHE_HOME"] = sys.argv[1]
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
from tests.harjax.training.test_kernel_choice import choice, chosen, lstm
choice._BY_PLATFORM["cpu"] = ("pallas",)
lstm.forward = lambda *_: os.kill(os.getpid(), int(sys.argv[2]))
chosen()
"""


def kill_a_check(cache, number):
    toys.finish(toys.python(KILLED_IN_THE_CHECK, cache, int(number)), -number)


@pytest.mark.parametrize("name", sampled(["SIGTERM", "SIGKILL"], ["SIGTERM"]))
def test_after_a_signal_in_the_check_the_next_run_uses_the_kernel(warnings, timed, tmp_path, name):
    kill_a_check(tmp_path, signal.Signals[name])
    timed(scan=2, pallas=1)
    assert (chosen(), warnings) == ("pallas", [])


@pytest.mark.parametrize("name", sampled(["SIGSEGV", "SIGABRT"], ["SIGSEGV"]))
def test_a_kernel_that_crashed_the_process_is_not_tried_again(warnings, timed, tmp_path, name):
    kill_a_check(tmp_path, signal.Signals[name])
    (crash,), tried = tmp_path.glob("harjax/kernels/*.verdict"), timed(scan=2, pallas=1)
    assert (chosen(), tried) == ("scan", [])
    assert f"it crashed the process that last tried it. Delete {crash} to" in warnings[0]
    crash.unlink()
    assert chosen() == "pallas"


def test_the_check_says_what_it_does_and_is_two_programs_once(warnings, monkeypatch):
    said, compiled = [], []
    monkeypatch.setattr(kernel_trials.log, "info", lambda text, *values: said.append(text % values))

    def count(event, seconds, **details):
        compiled.extend([details] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        counts = []
        for _ in range(2):
            trial.program.cache_clear()
            chosen(model="blstm", layers=3, units=3)
            counts.append(len(compiled))
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert (counts, warnings) == ([2, 2], [])
    assert [line.partition(".")[0] for line in said] == ["Checking the pallas kernel against the scan on cpu"]


@pytest.mark.parametrize(
    ("units", "triton", "scratch", "expected"),
    [
        (256, 2, 1, ["triton"]),
        (256, OUT_OF_MEMORY, 1, ["triton", "cudnn"]),
        (257, 2, 1, ["triton", "cudnn"]),
        (257, 2, 1 << 50, ["triton"]),
    ],
)
def test_cudnn_is_tried_where_it_may_win_and_fits(
    warnings, timed, monkeypatch, units, triton, scratch, expected
):
    monkeypatch.setitem(choice._BY_PLATFORM, "cpu", ("triton", "cudnn"))
    monkeypatch.setattr(choice, "_using", lambda options, kernel, _: options._replace(kernel=kernel))
    sizes = types.SimpleNamespace(compute_rnn_workspace_reserve_space_sizes=lambda *_: (scratch, scratch))
    monkeypatch.setattr(rnn, "gpu_rnn", sizes)
    tried = timed(scan=3, triton=triton, cudnn=1)
    assert (chosen(model="blstm", units=units), tried) == (
        expected[-1],
        [name for kernel in expected for name in ("scan", kernel)],
    )
    assert any("would not fit" in warning for warning in warnings) == (scratch > 1)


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
