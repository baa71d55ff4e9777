"""A bucket whose requests outlast passing errors, and whose lasting ones name their fix."""

import contextlib
import functools
import importlib
import io
import logging
import math
import random
import time
from collections.abc import Callable
from typing import BinaryIO, TypeVar

from harjax.buckets.client import ABSENT, Client
from harjax.errors import InputError

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

# Each scheme is a module of this package. This is the extra that installs its client.
EXTRAS = {"gs": "gcs", "s3": "s3"}
_PATIENCE_SECONDS = 600
# A store that has never answered is more likely misnamed than down.
_PATIENCE_AT_FIRST_SECONDS = 30
_SECONDS_BEFORE_WARNING = 15
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 5.0
# A store that says "too many requests" is left alone for this long at least, as Google asks.
_LEAST_THROTTLED_SECONDS = 1.0
_MOST_REMEMBERED_WRITES = 1000


class ConflictError(OSError):
    """An object is not the version that a write was meant to replace."""


class Bucket:
    """Objects by key. One that is missing raises `FileNotFoundError`."""

    def __init__(self, scheme: str, name: str) -> None:
        self.url, self._has_answered = f"{scheme}://{name}", False
        try:
            self._library = importlib.import_module(f"{__package__}.{scheme}").Client
        except ImportError as error:
            raise InputError(
                f"{self.url} needs a client. In a clone of harjax, run pip install '.[{EXTRAS[scheme]}]'."
            ) from error
        self._client: Client = self._retried("", lambda: self._library(name))
        self._written: dict[str, float] = {}

    def download(self, key: str, file: BinaryIO) -> str:
        """Fills a file with an object, and returns its version."""

        def attempt() -> str:
            file.seek(0)
            file.truncate()
            return self._client.get(key, file)

        return self._retried(key, attempt)

    def read(self, key: str) -> tuple[bytes, str]:
        """Returns an object and its version."""
        version = self.download(key, content := io.BytesIO())
        return content.getvalue(), version

    def read_if_any(self, key: str) -> tuple[bytes, str]:
        """As `read`, but an object that is missing is empty and `ABSENT`."""
        try:
            return self.read(key)
        except FileNotFoundError:
            return b"", ABSENT

    def seconds_until_writable(self, key: str) -> float:
        """Returns how long a write to an object would wait, since this process has just written it."""
        ready = self._written.get(key, -math.inf) + self._client.seconds_between_writes
        return max(0.0, ready - time.monotonic())

    def _paced(self, key: str, change: Callable[[], Answer]) -> Answer:
        time.sleep(self.seconds_until_writable(key))
        answer = change()
        if len(self._written) > _MOST_REMEMBERED_WRITES:
            self._written = {
                old: at for old, at in self._written.copy().items() if self.seconds_until_writable(old)
            }
        self._written[key] = time.monotonic()
        return answer

    def write(self, key: str, content: bytes, *, replacing: str | None = None, persist: bool = True) -> str:
        """Writes an object, which appears whole or not at all, and returns its version.

        Args:
            key: The object's name.
            content: What it is to hold.
            replacing: The version that it must have now, or `ABSENT`. Otherwise `ConflictError` is raised.
            persist: Whether to go on trying for minutes, or only for a few seconds.
        """
        try:
            put = functools.partial(self._client.put, key, content, replacing)
            return self._retried(key, lambda: self._paced(key, put), persist)
        except (ConflictError, FileNotFoundError) as error:
            if isinstance(error, FileNotFoundError) and not replacing:
                raise InputError(self._no_bucket()) from error
            found, version = self.read_if_any(key)
            if version and found == content:  # An earlier attempt arrived, and only its answer was lost.
                return version
            raise ConflictError(f"Another process has written {self.url}/{key}.") from error

    def delete(self, key: str) -> None:
        """Removes an object, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self._retried(key, lambda: self._paced(key, functools.partial(self._client.delete, key)))

    def list(self, prefix: str, *, recursive: bool = False) -> dict[str, str]:
        """As `Client.list`."""
        try:
            found = self._retried(prefix, lambda: self._client.list(prefix, recursive))
        except FileNotFoundError as error:
            raise InputError(self._no_bucket()) from error
        self._has_answered = True  # Every command starts by looking at what is there.
        return found

    def _no_bucket(self) -> str:
        return f"There is no bucket {self.url}. Check its name, or create it."

    def _retried(self, key: str, attempt: Callable[[], Answer], persist: bool = True) -> Answer:
        began, warned, pause = time.monotonic(), False, _FIRST_PAUSE_SECONDS
        patience = _PATIENCE_SECONDS if self._has_answered else _PATIENCE_AT_FIRST_SECONDS
        while True:
            try:
                return attempt()
            except Exception as error:
                cause = self._passing_cause(key, error)
                waited = time.monotonic() - began
                if pause > _FIRST_PAUSE_SECONDS and waited > (
                    patience if persist else _LONGEST_PAUSE_SECONDS
                ):
                    raise OSError(
                        f"{self.url} has failed for {waited:.0f} s: {cause}\n"
                        "Once it can be reached, run the same command again to resume."
                    ) from error
                if waited > _SECONDS_BEFORE_WARNING and not warned:
                    log.warning("%s is failing, and will be tried for %d s: %s", self.url, patience, cause)
                    warned = True
                if self._library.failure(error) == "throttled":
                    pause = max(pause, 2 * _LEAST_THROTTLED_SECONDS)
                time.sleep(random.uniform(pause / 2, pause))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _passing_cause(self, key: str, error: Exception) -> str:
        """Describes an error that is worth another attempt, and raises any other."""
        cause = (str(error).strip() or repr(error)).splitlines()[0][:300]
        match self._library.failure(error):
            case "passing" | "throttled":
                return cause
            case "missing":
                raise FileNotFoundError(f"{self.url}/{key} does not exist.") from error
            case "conflict":
                raise ConflictError from error
            case "no bucket":
                raise InputError(self._no_bucket()) from error
            case "refused":
                raise InputError(
                    f"Cannot use {self.url}/{key}: {cause}\n"
                    "Check your credentials, and that they may list, read, write and delete there."
                ) from error
        raise error


@functools.cache
def connect(scheme: str, name: str) -> Bucket:
    """Returns the process's one connection to a bucket."""
    return Bucket(scheme, name)
