"""The limits that a container or a scheduler sets on this process, through cgroups of either version."""

import re
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    """Returns every limit on memory, in bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    return [limit for group in _groups("memory") for name in names for limit in _numbers(group / name)]


def cpu_quotas() -> list[float]:
    """Returns every limit on processor time, in cores."""
    quotas = []
    for group in _groups("cpu"):
        of_version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or of_version_1:
            case [quota, period]:
                quotas.append(quota / period)
    return quotas


def _groups(controller: str) -> list[Path]:
    """Lists this process's groups and all above them, since a job's limit binds the steps within it."""
    # A line is ID:CONTROLLERS:PATH. Version 2 names no controller, and has no folder for each.
    lines = re.findall(rf"(?m)^\d+:(|.*\b{controller}\b.*):/(.*)", _read(_MEMBERSHIP))
    return [_ROOT] + [
        _ROOT / (controllers and controller) / group
        for controllers, name in lines
        for group in (name, *Path(name).parents)
    ]


def _numbers(file: Path) -> list[int]:
    """No limit is written as "max" or -1, and these are left out."""
    return [int(word) for word in _read(file).split() if word.isdecimal()]


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
