"""What Slurm allows this process. Slurm may enforce its limits by polling, without any cgroup."""

import os
import re


def memory_limits() -> list[int]:
    """Returns this task's share of the memory that its job has on this node, in bytes, if it has a limit."""
    megabytes = (
        _number("SLURM_MEM_PER_NODE")
        or _number("SLURM_MEM_PER_CPU")
        * (_number("SLURM_CPUS_ON_NODE") or _number("SLURM_CPUS_PER_TASK") or 1)
        or _number("SLURM_MEM_PER_GPU") * (_number("SLURM_GPUS_ON_NODE") or 1)
    )
    return [(megabytes << 20) // max(_tasks_by_node())] if megabytes else []


def core_limits() -> list[int]:
    """Returns the cores of this task, if its job names a number."""
    return [cores] if (cores := _number("SLURM_CPUS_PER_TASK")) else []


def own_gpus() -> list[int] | None:
    """Returns this task's share of the GPUs that it can see, or None if Slurm says nothing of any.

    JAX alone would give a task one, however many its node has.
    """
    listed = [name for name in os.getenv("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    on_node, counts = _number("SLURM_GPUS_ON_NODE"), _tasks_by_node()
    tasks = counts[min(_number("SLURM_NODEID"), len(counts) - 1)]
    if "SLURM_LOCALID" not in os.environ or not (visible := len(listed) or on_node):
        return None
    if visible < max(on_node, tasks) or os.getenv("SLURM_GPUS_PER_TASK"):  # It sees only its share.
        return list(range(visible))
    first = _number("SLURM_LOCALID") * (share := visible // tasks)
    return list(range(first, first + share))


def _tasks_by_node() -> list[int]:
    """Reads a list such as `4(x2),3`. Only `srun` sets it."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.getenv("SLURM_STEP_TASKS_PER_NODE", ""))
    return [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))] or [1]


def _number(name: str) -> int:
    text = os.getenv(name, "")
    return int(text) if text.isdecimal() else 0
