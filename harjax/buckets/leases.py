"""A lock in a bucket: an object that its holder keeps rewriting, each time only in place of its own last version.

A contender takes it over after watching one version for the lease's whole length, so no two clocks need agree.
"""

import contextlib
import json
import logging
import random
import socket
import threading
import time
import uuid

from datasets_builders.storage.locks import lease_seconds
from harjax.buckets.bucket import Bucket, ConflictError
from harjax.buckets.client import ABSENT
from harjax.buckets.paths import BucketPath
from harjax.errors import InputError

log = logging.getLogger(__name__)

_RENEWALS_A_LEASE = 6
_SECONDS_BETWEEN_LOOKS = 0.5
# The version at which each lease of another was last seen, and since when.
_watching: dict[BucketPath, tuple[str, float]] = {}
_releasing: dict[BucketPath, threading.Thread] = {}
_tested_buckets: set[Bucket] = set()


class Lease:
    """One process's hold on a path."""

    def __init__(self, path: BucketPath) -> None:
        self._path, self._seconds = path, lease_seconds()
        self._version, self._renewed, self._lost = ABSENT, 0.0, False
        self._turn, self._released = threading.Lock(), threading.Event()

    def acquire(self, *, wait: bool, patient: bool) -> bool:
        """Says whether it was had. The arguments are those of `datasets_builders.storage.locks.acquire`."""
        if own := _releasing.pop(self._path, None):
            own.join()
        first_seen = None
        while holder := self._try():
            version = _watching[self._path][0]
            if not wait and (not patient or first_seen not in (None, version)):
                return False
            if not wait and first_seen is None:
                log.info(
                    "%s is held by %s. Waiting up to %g s to see if that job lives.",
                    self._path.parent,
                    *holder,
                )
            first_seen = first_seen or version
            time.sleep(random.uniform(0.5, 1) * _SECONDS_BETWEEN_LOOKS)
        self._require_conditional_writes()
        threading.Thread(target=self._keep, daemon=True).start()
        return True

    def _try(self) -> tuple[str, float] | None:
        """Takes the lease, or returns its holder's host and its length."""
        while True:
            asked = time.monotonic()
            content, version = self._path.bucket.read_if_any(self._path.key)
            if holder := _holder(content):
                if _watching.get(self._path, (None,))[0] != version:
                    _watching[self._path] = version, time.monotonic()
                if asked - _watching[self._path][1] < holder[1]:
                    return holder
            self._version = version
            with contextlib.suppress(ConflictError):
                self._write(held=True)
                return None

    def _write(self, *, held: bool) -> None:
        # No two versions may hold the same bytes, since S3 names a version after them.
        record = {
            "host": socket.gethostname() if held else None,
            "seconds": self._seconds,
            "nonce": uuid.uuid4().hex,
        }
        began = time.monotonic()
        self._version = self._path.bucket.write(
            self._path.key, json.dumps(record).encode(), replacing=self._version, persist=held
        )
        self._renewed = began

    def _require_conditional_writes(self) -> None:
        """Asks for a write that must be refused."""
        bucket, key, condition = self._path.bucket, self._path.key, ABSENT
        if bucket.seconds_until_writable(key):  # Then for a version of an object that does not exist.
            key, condition = f"{key}.{uuid.uuid4().hex}", self._version
        if bucket not in _tested_buckets:
            with contextlib.suppress(ConflictError):
                bucket.write(key, b"", replacing=condition)
                bucket.delete(key)
                raise InputError(
                    f"{bucket.url} ignores conditions on writes, so two jobs could share a run.\n"
                    "Upgrade the store, or use another --workdir."
                )
            _tested_buckets.add(bucket)

    def _renew_if_older(self, seconds: float) -> None:
        with self._turn:
            if time.monotonic() - self._renewed >= seconds and not (self._lost or self._released.is_set()):
                try:
                    self._write(held=True)
                except ConflictError:
                    self._lost = True

    def _keep(self) -> None:
        while not self._released.wait(self._seconds / _RENEWALS_A_LEASE):
            with contextlib.suppress(OSError, InputError):  # The next write of the work meets it too.
                self._renew_if_older(0)

    def is_held(self) -> bool:
        """Whether it is safe to write. If the lease may be running out, the bucket is asked."""
        if time.monotonic() - self._renewed >= self._seconds / 2:
            self._renew_if_older(self._seconds / 2)
        return not self._lost

    def release(self) -> None:
        """Frees the lease if the bucket can be reached. If not, it runs out.

        If it was written a moment ago, a thread waits for the store's limit. The process outlasts that thread.
        """
        self._released.set()
        if self._turn.locked() or self._path.bucket.seconds_until_writable(self._path.key):
            _releasing[self._path] = threading.Thread(target=self._free, daemon=False)
            _releasing[self._path].start()
        else:
            self._free()

    def _free(self) -> None:
        if self._turn.acquire(timeout=self._seconds):
            with contextlib.suppress(OSError, InputError):
                self._write(held=False)
            self._turn.release()


def _holder(content: bytes) -> tuple[str, float] | None:
    """A workdir that was copied from a disk has a lock that is no lease, and is free."""
    try:
        record = json.loads(content)
        return (record["host"], record["seconds"]) if record["host"] else None
    except (ValueError, TypeError, KeyError):
        return None
