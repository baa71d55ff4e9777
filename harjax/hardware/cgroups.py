"""The limits that a container or a scheduler sets on this process, through cgroups of either version."""

from pathlib import Path, PurePosixPath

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
            case [quota, period] if quota > 0:
                quotas.append(quota / period)
    return quotas


def _groups(controller: str) -> list[Path]:
    """Lists this process's groups and all above them, since a job's limit binds the steps within it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        lines = []
    groups = [_ROOT]
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            mount, own = _ROOT / controller if controllers else _ROOT, PurePosixPath(name.lstrip("/"))
            groups += [mount / group for group in (own, *own.parents)]
    return groups


def _numbers(file: Path) -> list[int]:
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):  # No such controller, or the word "max".
        return []
