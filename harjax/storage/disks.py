"""Says which disk refused a write, and why."""

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path

_NO_PERMISSION = (
    "the folder is read-only for you.\nAllow writing there, or choose another --workdir or --output."
)
_REMEDIES = {
    errno.ENOSPC: "the disk at {disk} is full.\nMake room there, and run the same command again to resume.",
    errno.EDQUOT: "your quota on the disk at {disk} is used up.\n"
    "Make room there or have it raised, and run the same command again to resume.",
    errno.EROFS: "the disk at {disk} is read-only.\nAllow writing there, or choose another --workdir or --output.",
    errno.EACCES: _NO_PERMISSION,
    errno.EPERM: _NO_PERMISSION,
}


class DiskError(OSError):
    """A disk is full or read-only. The work itself has not failed, and resumes once the disk is put right."""


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turns a disk's refusal into a `DiskError`, whether Python or TensorStore met it."""
    try:
        yield
    except (OSError, ValueError) as error:
        reported = re.search(r"os_error_code='(\d+)'", str(error))
        if (number := int(reported[1]) if reported else getattr(error, "errno", 0)) not in _REMEDIES:
            raise
        disk = folder.resolve()
        while not os.path.ismount(disk):
            disk = disk.parent
        raise DiskError(f"Cannot write to {folder}: {_REMEDIES[number].format(disk=disk)}") from error
