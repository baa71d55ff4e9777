"""Locks on files that do not outlive their process, even where the file system has no `flock`."""

import contextlib
import errno
import logging
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from datasets_builders.errors import InputError

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_log = logging.getLogger("datasets_builders")
# A lease lapses once one contender has watched it for long enough, so the contender is kept between tries.
_watching: dict[Path, filelock.SoftFileLease] = {}


class LeaseTimeout(filelock.Timeout):
    """A lease is taken. Unlike a lock's, its holder may be dead."""


def lease_seconds() -> float:
    """Returns how long a lease lasts once its holder has stopped renewing it."""
    text = os.getenv("HARJAX_LEASE_SECONDS") or "30"
    if not (text.replace(".", "", 1).isdecimal() and float(text) > 0):
        raise InputError(f"HARJAX_LEASE_SECONDS takes a number of seconds above 0, not {text!r}.")
    return float(text)


def acquire(path: Path, *, wait: bool, patient: bool = True) -> filelock.BaseFileLock:
    """Returns a lock that is held, for the caller to release.

    Args:
        path: The lock's file.
        wait: Whether to wait for a holder that is alive.
        patient: Whether to watch a lease for as long as it takes to tell if its holder is.

    Raises:
        filelock.Timeout: Another has it.
    """
    try:
        lock = filelock.FileLock(path, fallback_to_soft=False, thread_local=False)
        lock.acquire(timeout=-1 if wait else 0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return _acquire_lease(path.with_suffix(".lease"), wait, patient)
    return lock


@contextlib.contextmanager
def held(path: Path, *, wait: bool) -> Iterator[None]:
    """As `acquire`, for the length of a block."""
    lock = acquire(path, wait=wait)
    try:
        yield
    finally:
        lock.release()


def _acquire_lease(path: Path, wait: bool, patient: bool) -> filelock.SoftFileLease:
    seconds = lease_seconds()
    lease = _watching.pop(path, None) or filelock.SoftFileLease(
        path, lease_duration=seconds, thread_local=False
    )
    try:
        lease.acquire(timeout=0)
    except filelock.Timeout:
        if not (wait or patient):
            _watching[path] = lease
            raise LeaseTimeout(str(path)) from None
        if not wait:
            _log.info("%s is held. If its process has died, it is free in %g s.", path.parent, seconds)
        lease.acquire(timeout=-1 if wait else 1.5 * seconds)
    return lease
