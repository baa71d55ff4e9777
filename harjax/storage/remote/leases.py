"""A lock in a bucket: an object that its holder keeps rewriting, on condition that nobody else has changed it.

Another process takes it over after seeing no change for the lease's whole duration, so no two clocks need agree.
"""

import contextlib
import json
import socket
import threading
import time
import uuid

import filelock

from harjax.errors import InputError
from harjax.storage.remote.paths import BucketPath

_RENEWALS_A_LEASE = 6
_POLL_SECONDS = 0.5


class Lease:
    """For a bucket, what `filelock.SoftFileLease` is for a disk."""

    def __init__(self, path: BucketPath, lease_duration: float) -> None:
        self._path, self._duration = path, lease_duration
        # The object's version as this process last saw or wrote it, and when that version was new.
        self._version: bytes | None = None
        self._since = 0.0
        self._writing, self._released = threading.Lock(), threading.Event()
        self._renewer = threading.Thread(target=self._renew_until_released, daemon=True)

    def acquire(self, timeout: float) -> None:
        """Takes the lease, or raises `filelock.Timeout`.

        A `timeout` of 0 tries once, and a negative one waits for ever. Any other waits to see if the holder is alive.
        """
        while True:
            asked = time.monotonic()
            stored = self._path.bucket.read(self._path.key)
            if changed := stored.stamp.generation != self._version:
                self._version, self._since = stored.stamp.generation, time.monotonic()
            if max(0, asked - self._since) >= _duration_of(stored.value) and self._write():
                break
            if timeout == 0 or (timeout > 0 and changed):
                raise filelock.Timeout(str(self._path))
            time.sleep(_POLL_SECONDS)
        # Google's store always honours conditions. One that imitates S3 may not, and would accept this stale write.
        if self._path.bucket_url.startswith("s3") and self._path.bucket.replace(
            self._path.key, b"", stored.stamp.generation
        ):
            raise InputError(
                f"{self._path.bucket_url} ignores conditions on writes, so two jobs could share a run.\n"
                "Upgrade the store, or use another --workdir."
            )
        self._renewer.start()

    @property
    def compromise(self) -> bool:
        """Whether another process has taken over. The bucket is asked only if the lease may be running out."""
        return time.monotonic() - self._since >= self._duration / 2 and not self._write()

    def release(self) -> None:
        """Frees the lease. If the bucket cannot be reached, it is left to run out."""
        self._released.set()
        self._renewer.join(self._duration)

    def _renew_until_released(self) -> None:
        released = False
        while not released:
            released = self._released.wait(self._duration / _RENEWALS_A_LEASE)
            with contextlib.suppress(OSError, InputError):  # The work's next write reports it.
                self._write()

    def _write(self) -> bool:
        with self._writing:
            began, host = time.monotonic(), None if self._released.is_set() else socket.gethostname()
            # S3 names a version after its bytes, so no two may be the same.
            record = json.dumps({"host": host, "seconds": self._duration, "nonce": uuid.uuid4().hex})
            if version := self._path.bucket.replace(self._path.key, record.encode(), self._version):
                self._version, self._since = version, began
            return bool(version)


def _duration_of(content: bytes) -> float:
    """Returns 0 for a lease that is free, and for anything else, such as a lock file copied from a disk."""
    try:
        record = json.loads(content)
        return record["seconds"] if record["host"] else 0
    except (ValueError, TypeError, KeyError):
        return 0
