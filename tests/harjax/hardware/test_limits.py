import os
from unittest import mock

import pytest

from harjax.config import Config
from harjax.hardware import cgroups, joining, machine, memory
from tests.datasets_builders.samples import write

MB = 1 << 20


@pytest.fixture(autouse=True)
def no_limits(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"MEM_PER_NODE": "300"}, 300),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4"}, 400),
        ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "100"}, 100),
        ({"MEM_PER_GPU": "100", "GPUS_ON_NODE": "2"}, 200),
        ({"MEM_PER_NODE": "400", "STEP_TASKS_PER_NODE": "4(x12),3"}, 100),
    ],
)
def test_slurm(monkeypatch, variables, megabytes):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.available_bytes(Config()) == megabytes * MB


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": "5000", "cpu.max": "50000 100000"},
        {
            "membership": "0::/slurm/job_7/step_0\n",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/memory.max": "5000",
            "slurm/job_7/cpu.max": "50000 100000",
            "slurm/job_8/memory.max": "10",
        },
        {
            "membership": "4:memory:/slurm/job_7/task\n3:cpu,cpuacct:/slurm\n0::/\n",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_7/memory.limit_in_bytes": "5000",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/slurm/cpu.cfs_quota_us": "50000",
            "cpu/slurm/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_cgroups(tmp_path, files):
    write(tmp_path, files)
    assert (memory.available_bytes(Config()), machine.cores()) == (5000, 1)


def test_data_for_an_accelerator_must_fit_the_host_too(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "300")
    assert memory.for_data(900 * MB) == 900 * MB  # On a CPU, that is --memory_gb.
    monkeypatch.setattr(memory, "_accelerator_bytes", lambda _: 900 * MB)
    assert memory.available_bytes(Config()) == 900 * MB
    assert memory.for_data(900 * MB) == 300 * MB


def test_a_task_keeps_to_its_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert machine.cores() == 6


@pytest.mark.parametrize(
    ("visible", "variables", "expected"),
    [
        ("0,1,2,3", {"GPUS_ON_NODE": "4", "STEP_TASKS_PER_NODE": "1(x2)", "LOCALID": "0"}, [0, 1, 2, 3]),
        ("0,1,2,3", {"GPUS_ON_NODE": "4", "STEP_TASKS_PER_NODE": "4(x2)", "LOCALID": "2"}, [2]),
        ("4,5,6,7", {"STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "2", "LOCALID": "1"}, [2, 3]),
        ("2,3", {"GPUS_ON_NODE": "4", "STEP_TASKS_PER_NODE": "2", "LOCALID": "1"}, [0, 1]),
        ("0,1", {"GPUS_PER_TASK": "2", "STEP_TASKS_PER_NODE": "2", "LOCALID": "1"}, [0, 1]),
        ("", {"STEP_TASKS_PER_NODE": "2", "LOCALID": "1"}, None),
        ("0,1", {}, None),
    ],
)
def test_a_task_joins_with_its_share_of_the_gpus(monkeypatch, visible, variables, expected):
    asked = {}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setattr(joining, "jax", mock.Mock(**{"distributed.is_initialized": lambda: False}))
    joining.jax.distributed.initialize = lambda *_, **named: asked.update(named)
    monkeypatch.setattr(joining, "atexit", mock.Mock())
    monkeypatch.setenv("XLA_FLAGS", "")
    joining.join(Config(multihost=True))
    assert asked["local_device_ids"] == expected
