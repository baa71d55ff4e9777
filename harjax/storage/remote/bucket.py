"""A bucket's objects, through TensorStore's key-value store, which signs and retries the requests."""

import functools
import logging
import os
from typing import TYPE_CHECKING, Any

from harjax.errors import InputError

if TYPE_CHECKING:
    from tensorstore import Future, KvStore

log = logging.getLogger(__name__)

_RETRIES = {"initial_delay": "0.25s", "max_delay": "8s", "max_retries": 80}  # About ten minutes.
_SECONDS_BEFORE_WARNING = 30


class Bucket:
    """The objects under `gs://NAME` or `s3://NAME`. An object's version is what TensorStore calls its generation."""

    def __init__(self, url: str) -> None:
        import tensorstore

        # By default, a connection that goes silent is waited on for ever.
        os.environ.setdefault("TENSORSTORE_CURL_LOW_SPEED_TIME_SECONDS", "20")
        spec: dict[str, Any] = {"driver": "gcs", "gcs_request_retries": _RETRIES}
        if url.startswith("s3"):
            spec = {"driver": "s3", "s3_request_retries": _RETRIES, "use_conditional_write": True}
            if endpoint := os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"):
                spec["endpoint"] = endpoint.rstrip("/")
            # The default search logs an error for each place that has none.
            if os.getenv("AWS_ACCESS_KEY_ID"):
                spec["aws_credentials"] = {"type": "environment"}
        self._url = url
        try:
            self._store = tensorstore.KvStore.open(spec | {"bucket": url.partition("://")[2]}).result()
        except ValueError as error:
            raise InputError(f"Cannot use {url}: {error}") from error

    def read(self, key: str, byte_range: slice | None = None) -> "KvStore.ReadResult":
        """Reads an object, which may be missing. Raises `EOFError` for a range that goes past its end."""
        return self._wait(self._store.read(key, byte_range=byte_range))

    def write(self, key: str, content: bytes | None) -> None:
        """Writes an object, which appears whole or not at all. None deletes it."""
        self._wait(self._store.write(key, content))

    def replace(self, key: str, content: bytes, version: bytes | None) -> bytes | None:
        """Writes an object only if it still has that version. Returns its new version, or None if it had changed."""
        if written := self._wait(self._store.write(key, content, if_equal=version)).generation:
            return written
        stored = self.read(key)
        if stored.state == "missing" and stored.stamp.generation == version:
            raise InputError(f"Cannot use {self._url}. Check that the bucket exists.")
        # A retry is refused too if the first attempt arrived and only its response was lost.
        return stored.stamp.generation if stored.value == content else None

    def list(self, prefix: str) -> list[str]:
        """Returns the rest of every key that starts with a prefix."""
        return [key.decode() for key in self._wait((self._store + prefix).list())]

    def _wait(self, request: "Future") -> Any:
        try:
            error = request.exception(timeout=_SECONDS_BEFORE_WARNING)
        except TimeoutError:
            log.warning("%s is slow or cannot be reached. Retrying for up to ten minutes.", self._url)
            error = request.exception()
        if not error:
            return request.result()
        cause = str(error).partition(" [")[0]
        if cause.startswith("OUT_OF_RANGE"):
            raise EOFError(cause)
        if cause.startswith("ABORTED"):
            raise OSError(
                f"{self._url} cannot be reached: {cause}\nOnce it can, run the same command again to resume."
            )
        raise InputError(
            f"Cannot use {self._url}: {cause}\n"
            "Check that the bucket exists, and that your credentials may list, read, write and delete there."
        )


connect = functools.cache(Bucket)
