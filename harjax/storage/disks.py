"""Says which disk refused a write, and why."""

import contextlib
import errno
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

_AGAIN = "and run the same command again to resume"
_NOT_WRITABLE = "Allow writing there, or choose another --workdir or --output."
_REMEDIES = {
    errno.ENOSPC: f"the disk at {{disk}} is full.\nMake room there, {_AGAIN}.",
    errno.EDQUOT: f"your quota on the disk at {{disk}} is used up.\nMake room there or have it raised, {_AGAIN}.",
    errno.EROFS: f"the disk at {{disk}} is read-only.\n{_NOT_WRITABLE}",
    errno.EACCES: f"the folder is read-only for you.\n{_NOT_WRITABLE}",
    errno.EPERM: f"the folder is read-only for you.\n{_NOT_WRITABLE}",
}


class DiskError(OSError):
    """A disk is full or read-only. That is no fault of the work, which resumes once it is put right."""


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turns a disk's refusal into a `DiskError`, whether Python or TensorStore met it."""
    try:
        yield
    except (OSError, ValueError) as error:
        if (number := _error_number(error)) not in _REMEDIES:
            raise
        remedy = _REMEDIES[number].format(disk=_mount_point(folder))
        raise DiskError(f"Cannot write to {folder}: {remedy}") from error


def require_room(folder: Path, size_bytes: int) -> None:
    """Takes room and gives it back, so that a disk or a quota that has none says so now."""
    if hasattr(os, "posix_fallocate"):
        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                os.posix_fallocate(file.fileno(), 0, size_bytes)
            except OSError as error:
                if error.errno in _REMEDIES:  # Not every file system can reserve.
                    raise


def _error_number(error: Exception) -> int:
    if isinstance(error, OSError):
        return error.errno or 0
    found = re.search(r"os_error_code='(\d+)'", str(error))
    return int(found[1]) if found else 0


def _mount_point(folder: Path) -> Path:
    folder = folder.resolve()
    return next(place for place in (folder, *folder.parents) if os.path.ismount(place))
