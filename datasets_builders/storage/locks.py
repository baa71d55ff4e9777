"""File locks that end with their process. Where a file system has no `flock`, a lease takes its place."""

import contextlib
import errno
import functools
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock

from datasets_builders.errors import InputError

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_log = logging.getLogger("datasets_builders")
# A lease object times how long its file has not changed, so it is kept from one attempt to the next.
_watching: dict[Path, Any] = {}


class LeaseTimeout(filelock.Timeout):
    """A lease is taken, and it is too early to tell whether its holder is alive."""


@contextlib.contextmanager
def held(path: Path, *, wait: bool, patient: bool = True) -> Iterator[filelock.BaseFileLock]:
    """Holds a lock for the length of a block.

    Args:
        path: The lock's file.
        wait: Whether to wait for a holder that is alive.
        patient: Whether to watch a lease for long enough to tell if its holder is alive.

    Raises:
        filelock.Timeout: Another process or thread has it.
    """
    lock = filelock.FileLock(path, fallback_to_soft=False, thread_local=False)
    try:
        lock.acquire(timeout=-1 if wait else 0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        soft = functools.partial(filelock.SoftFileLease, thread_local=False)
        lock = acquire_lease(soft, path.with_suffix(".lease"), wait, patient)
    try:
        yield lock
    finally:
        lock.release()


def acquire_lease(lease_type: Callable[..., Any], path: Path, wait: bool, patient: bool) -> Any:
    """Returns a lease for the caller to release. `lease_type` is `filelock.SoftFileLease`, or behaves like it."""
    text = os.getenv("HARJAX_LEASE_SECONDS") or "30"
    if not (text.replace(".", "", 1).isdecimal() and (seconds := float(text))):
        raise InputError(f"HARJAX_LEASE_SECONDS takes a number of seconds above 0, not {text!r}.")
    lease = _watching.pop(path, None) or lease_type(path, lease_duration=seconds)
    try:
        lease.acquire(timeout=-1 if wait else 0)
    except filelock.Timeout:
        if not patient:
            _watching[path] = lease
            raise LeaseTimeout(str(path)) from None
        _log.info(
            "%s is locked. If the process that locked it has died, it is free in %g s.", path.parent, seconds
        )
        lease.acquire(timeout=1.5 * seconds)
    return lease
