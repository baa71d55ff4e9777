"""What Slurm allows this process. It may enforce that by polling, with no cgroup to show for it."""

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
    return [(megabytes << 20) // _tasks_on_node()] if megabytes else []


def _tasks_on_node() -> int:
    """Takes the fullest node from a list such as `4(x2),3`. Only `srun` sets it."""
    counts = re.findall(r"(?:^|,)(\d+)", os.getenv("SLURM_STEP_TASKS_PER_NODE", ""))
    return max([1, *map(int, counts)])


def _number(name: str) -> int:
    text = os.getenv(name, "")
    return int(text) if text.isdecimal() else 0
