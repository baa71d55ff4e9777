"""The limits that a container sets."""

from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")


def numbers(name: str) -> list[int]:
    """Returns the numbers in one of a controller's files, or none if it sets no limit."""
    try:
        return [int(word) for word in (_ROOT / name).read_text().split()]
    except (OSError, ValueError):  # No such controller, or the word "max".
        return []
