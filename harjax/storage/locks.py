"""Who may write where. A lock dies with its process, so a free lock also says that nobody is at work."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from harjax.errors import InputError


class BusyError(InputError):
    """Another process has the workdir."""


@contextlib.contextmanager
def locked(folder: Path, *, wait: bool = False, name: str = "") -> Iterator[None]:
    """Holds a folder's lock, or the lock of that `name` in it, against other processes and threads."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / f"{name and '.'}{name}.lock").acquire(timeout=-1 if wait else 0)
    except filelock.Timeout:
        raise BusyError(
            f"{folder} is in use by another process. Wait for it, or use another --workdir."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --workdir.") from error
    with lock:
        yield
