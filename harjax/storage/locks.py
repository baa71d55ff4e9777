"""One writer to a folder. A lock ends with its process, so a free lock also shows that nobody is at work."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harjax.errors import InputError
from harjax.storage import disks
from harjax.storage.remote.paths import BucketPath

# Each lock that this process holds, with its folder.
_held: dict[Any, Path] = {}


class BusyError(InputError):
    """Another process has the workdir."""


class LeasedError(BusyError):
    """Another process has the workdir, or died so recently that its lease has not run out."""


@contextlib.contextmanager
def locked(folder: Path, *, wait: bool = False, patient: bool = True, name: str = "") -> Iterator[None]:
    """Holds a folder's lock, or the lock of that `name` in it, against other processes and threads.

    In a bucket, or where there is no `flock`, the lock is a lease, which must be watched for a while to tell whether
    its holder is alive. A caller that is not `patient` gets a `LeasedError` at once, and may try again.
    """
    import filelock  # It imports asyncio, which `--help` does without.

    from datasets_builders.storage.locks import LeaseTimeout, acquire_lease, held
    from harjax.storage.remote.leases import Lease

    path = folder / f"{name and '.'}{name}.lock"
    with contextlib.ExitStack() as stack:
        try:
            if isinstance(path, BucketPath):
                lock = acquire_lease(Lease, path, wait, patient)
                stack.callback(lock.release)
            else:
                with disks.writing_to(folder):
                    folder.mkdir(parents=True, exist_ok=True)
                    lock = stack.enter_context(held(path, wait=wait, patient=patient))
        except filelock.Timeout as error:
            raise (LeasedError if isinstance(error, LeaseTimeout) else BusyError)(
                f"{folder} is in use by another process. Wait for it, or use another --workdir."
            ) from None
        except disks.DiskError as error:
            raise InputError(str(error)) from error
        except OSError as error:
            if not error.errno:  # A bucket that cannot be reached.
                raise
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another --workdir."
            ) from error
        if not name:  # A named lock guards only its own short job.
            _held[lock] = folder
            stack.callback(_held.pop, lock)
        yield


def require_held(path: Path | BucketPath) -> None:
    """Refuses to write where this process has lost its lease, as it may after being suspended or cut off."""
    for lock, folder in _held.copy().items():
        if f"{path}/".startswith(f"{folder}/") and getattr(lock, "compromise", None):
            raise InputError(
                f"Another process took over {folder} while this one was out of touch, so this one stops."
            )
