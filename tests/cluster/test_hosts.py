"""Two CPU processes, joined over loopback, stand in for the hosts of a pod."""

import contextlib
import signal
import socket
import time

import pytest

import harjax
from harjax.storage import checkpoints, opening
from tests.harjax import toys

PRELUDE = """
import os, jax
from harjax.cli.main import main
from harjax.hardware import joining
joining._HEARTBEAT_TIMEOUT_SECONDS = 20
me, address, root = int(sys.argv[1]), *sys.argv[2:]
hosts = dict(coordinator=address, num_processes=2, process_id=me, devices=1)
flags = [f"--{name}={value}" for name, value in hosts.items()]
flags += ["--dataset=recordings", f"--source={root}/study.csv", "--model=blstm", "--units=4", f"--workdir={root}/run"]
def join_as_a_pod_does():
    jax.config.update("jax_num_cpu_devices", 1)
    jax.distributed.initialize(address, 2, me, cluster_detection_method="deactivate", coordinator_bind_address=address)
"""


@contextlib.contextmanager
def two_hosts(script, root):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    toys.write_study(root / "study.csv", subjects="abcdef")
    processes = [toys.python(PRELUDE + script, index, address, root) for index in range(2)]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def run_on_two_hosts(script, root):
    with two_hosts(script, root) as processes:
        return [toys.finish(process) for process in processes]


def assert_ends_in_failure(process):
    """Either a collective operation finds the other process gone, or JAX does and aborts."""
    output, _ = process.communicate(timeout=120)
    words = {1: "has died or lost its connection", -signal.SIGABRT: "JAX distributed service detected fatal"}
    assert words[process.returncode] in output
    assert "Traceback" not in output


def predictions(workdir):
    found = {path.relative_to(workdir): path.read_bytes() for path in workdir.rglob("predictions.csv")}
    assert found
    return found


@pytest.mark.thorough
def test_hosts_that_were_joined_unasked_keep_their_trials_and_fine_tunes_apart(tmp_path):
    work = """
harjax.sweep(toys.config(devices=1), {"split_seed": [0, 1]}, f"{root}/sweep", data=toys.windows(), shard=f"{me}/2")
update, new = harjax.FinetuneConfig(devices=1, epochs=2), toys.windows(subjects=[7 + me], seed=me)
harjax.finetune(f"{root}/../parent", update, f"{root}/tuned{me}", data=new)
"""
    harjax.train(toys.config(devices=1), tmp_path / "parent", data=toys.windows())
    (tmp_path / "joined").mkdir()
    (tmp_path / "apart").mkdir()
    run_on_two_hosts("join_as_a_pod_does()" + work, tmp_path / "joined")
    for me in range(2):
        exec(work, {"harjax": harjax, "toys": toys, "me": me, "root": tmp_path / "apart"})
    assert len(predictions(tmp_path / "joined")) == 5
    assert predictions(tmp_path / "joined") == predictions(tmp_path / "apart")


def test_one_command_shares_a_sweep_among_the_hosts_if_they_share_its_workdir(tmp_path):
    script = """
def sweep(workdir):
    return harjax.sweep(toys.config(**hosts), {"seed": range(4)}, workdir, data=toys.windows())
try:
    sweep(f"{root}/disk{me}")
except harjax.InputError as error:
    print(error)
import logging; logging.basicConfig(); logging.getLogger("harjax").setLevel("INFO")
print(sweep(f"{root}/shared")["trials"])
assert "--xla_gpu_shard_autotuning=false" in os.environ["XLA_FLAGS"]  # XLA would abort if it did not know it.
"""
    outputs = run_on_two_hosts(script, tmp_path)
    assert all("do not share" in output and "'done': 4" in output for output in outputs)
    assert sum(output.count(": validation accuracy") for output in outputs) == 4
    harjax.sweep(toys.config(devices=1), {"seed": range(4)}, tmp_path / "alone", data=toys.windows())
    assert predictions(tmp_path / "shared") == predictions(tmp_path / "alone")


@pytest.mark.thorough
def test_a_run_is_found_on_whichever_host_holds_it(tmp_path):
    harjax.train(toys.config(devices=1, epochs=2), tmp_path / "disk1", data=toys.windows())
    before = opening.find(tmp_path / "disk1").histories["blstm"]
    run_on_two_hosts('harjax.train(toys.config(**hosts), f"{root}/disk{me}", data=toys.windows())', tmp_path)
    after = opening.find(tmp_path / "disk1").histories["blstm"]
    assert (len(after), after[:2]) == (4, before)
    assert not (tmp_path / "disk0").exists()


@pytest.mark.thorough
def test_sigterm_while_data_is_prepared_ends_the_process_and_then_the_other(tmp_path):
    script = """
import signal, time
from harjax.training import train
def prepare(*_):
    if me == 1:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(600)
train.windows_for = prepare
sys.exit(main(["train", *flags]))
"""
    with two_hosts(script, tmp_path) as (first, second):
        toys.finish(second, -signal.SIGTERM)
        assert_ends_in_failure(first)


@pytest.mark.parametrize("victim", [0, pytest.param(1, marks=pytest.mark.thorough)])
def test_a_process_that_is_killed_in_training_ends_the_other(tmp_path, victim):
    script = "sys.exit(main(['train', *flags, '--epochs=100000']))"
    with two_hosts(script, tmp_path) as processes:
        while not checkpoints.newest_number(tmp_path / "run"):
            assert processes[0].poll() is None
            time.sleep(0.1)
        processes[victim].kill()
        assert_ends_in_failure(processes[1 - victim])


@pytest.mark.thorough
def test_a_process_that_fails_says_why_and_ends_the_other(tmp_path):
    script = "sys.exit(main(['train', *flags, *['--source=missing.csv'] * me]))"
    with two_hosts(script, tmp_path) as (first, second):
        assert "missing.csv does not exist" in toys.finish(second, 2)
        assert_ends_in_failure(first)


@pytest.mark.thorough
def test_an_uncaught_exception_in_a_program_ends_the_other(tmp_path):
    script = "joining.join(toys.config(**hosts))\njax.devices()\nassert me == 0\nimport time; time.sleep(600)"
    with two_hosts(script, tmp_path) as (first, second):
        assert "AssertionError" in toys.finish(second, 1)
        assert_ends_in_failure(first)


def test_every_process_gets_the_writers_value_or_error_and_saves_arrays_by_itself(tmp_path):
    script = """
import pathlib, numpy as np
from harjax.hardware import hosts as joined
from harjax.storage import orbax_arrays
join_as_a_pod_does()
joined.choose_writer(me)
value = joined.from_writer(lambda: {"writer": me, "nested": [{"array": np.arange(3, dtype=np.uint64) << 40}]})
assert value["writer"] == 1 and value["nested"][0]["array"].tolist() == [0, 1 << 40, 2 << 40]
assert joined.smallest(10**12 + me) == 10**12
try:
    joined.from_writer(pathlib.Path(root, "absent").read_bytes)
except harjax.InputError as error:
    print(error)
orbax_arrays.write(pathlib.Path(root, str(me)), {"me": np.array([me])})
assert orbax_arrays.read(pathlib.Path(root, str(me)))["me"] == me
"""
    assert all("absent" in output for output in run_on_two_hosts(script, tmp_path))
