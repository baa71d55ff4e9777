"""Who may write where. A lock ends with its process, so a free lock also says that nobody is at work."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from harjax.buckets.paths import BucketPath
from harjax.errors import InputError
from harjax.storage import disks

# For each lock that this process holds: its folder, and a test of whether it still does.
_held: list[tuple[Path, Callable[[], bool]]] = []


class BusyError(InputError):
    """Another process has the workdir."""

    def __init__(self, folder: Path | BucketPath) -> None:
        super().__init__(f"{folder} is in use by another process. Wait for it, or use another --workdir.")


class LeasedError(BusyError):
    """Another process has the workdir, or has died so lately that its lease has not run out."""


@contextlib.contextmanager
def locked(folder: Path, *, wait: bool = False, patient: bool = True, name: str = "") -> Iterator[None]:
    """Holds a folder's lock, or the lock of that `name` in it, against other processes and threads.

    In a bucket, or where there is no `flock`, the lock is a lease, and only time tells whether its holder
    lives. Unless the caller is `patient`, it gets a `LeasedError`, and may ask again.
    """
    path = folder / f"{name and '.'}{name}.lock"
    lock = _in_bucket(path, wait, patient) if isinstance(path, BucketPath) else _on_disk(path, wait, patient)
    with lock as is_held:
        _held.append((folder, is_held))
        try:
            yield
        finally:
            _held.remove((folder, is_held))


@contextlib.contextmanager
def _in_bucket(path: BucketPath, wait: bool, patient: bool) -> Iterator[Callable[[], bool]]:
    from harjax.buckets.leases import Lease

    if not (lease := Lease(path)).acquire(wait=wait, patient=patient):
        raise (BusyError if patient else LeasedError)(path.parent)
    try:
        yield lease.is_held
    finally:
        lease.release()


@contextlib.contextmanager
def _on_disk(path: Path, wait: bool, patient: bool) -> Iterator[Callable[[], bool]]:
    import filelock  # It imports asyncio, which `--help` does without.

    from datasets_builders.storage import locks as file_locks

    try:
        with disks.writing_to(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = file_locks.acquire(path, wait=wait, patient=patient)
    except file_locks.LeaseTimeout:
        raise LeasedError(path.parent) from None
    except filelock.Timeout:
        raise BusyError(path.parent) from None
    except disks.DiskError as error:
        raise InputError(str(error)) from error
    except OSError as error:
        raise InputError(
            f"Cannot write to {path.parent}: {error.strerror}. Choose another --workdir."
        ) from error
    try:
        yield lambda: not getattr(lock, "compromise", None)
    finally:
        lock.release()


def require_held(path: Path | BucketPath) -> None:
    """Refuses to write where this process has lost its lease, as one that was suspended or cut off may."""
    for folder, is_held in list(_held):
        if f"{path}/".startswith(f"{folder}/") and not is_held():
            raise InputError(
                f"Another process took over {folder} while this one was out of touch, so this one stops."
            )
