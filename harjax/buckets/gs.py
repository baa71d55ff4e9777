"""Google Cloud Storage, through Google's client. An object's version is its generation."""

from typing import BinaryIO

import google.auth.exceptions
import requests
import urllib3
from google.api_core.exceptions import GoogleAPICallError
from google.cloud.storage import Client as Storage
from google.cloud.storage.exceptions import DataCorruption

from harjax.buckets.client import ABSENT, TIMEOUT_SECONDS, Failure, failure_of_status

_ONCE = {"retry": None, "timeout": TIMEOUT_SECONDS}
# An upload's timeout covers all of a request's body. So a large object goes in parts, each with time for a slow link.
_PART_BYTES, _SLOWEST_BYTES_A_SECOND = 8 << 20, 50_000
_PASSING = (
    requests.RequestException,
    urllib3.exceptions.HTTPError,
    google.auth.exceptions.TransportError,
    ConnectionError,
    DataCorruption,
)


class Client:
    seconds_between_writes = 1.0

    def __init__(self, bucket: str) -> None:
        self._bucket = Storage(project=None).bucket(bucket)

    def get(self, key: str, file: BinaryIO) -> str:
        blob = self._bucket.blob(key)
        blob.download_to_file(file, **_ONCE)
        return str(blob.generation)

    def put(self, key: str, content: bytes, replacing: str | None) -> str:
        blob = self._bucket.blob(key, chunk_size=_PART_BYTES)
        blob.upload_from_string(
            content,
            "application/octet-stream",
            if_generation_match=None if replacing is None else int(replacing or 0),
            retry=None,
            timeout=TIMEOUT_SECONDS + min(len(content), _PART_BYTES) / _SLOWEST_BYTES_A_SECOND,
        )
        return str(blob.generation)

    def delete(self, key: str) -> None:
        self._bucket.delete_blob(key, **_ONCE)

    def list(self, prefix: str, recursive: bool) -> dict[str, str]:
        blobs = self._bucket.list_blobs(prefix=prefix, delimiter=None if recursive else "/", **_ONCE)
        found = {blob.name: str(blob.generation) for blob in blobs}
        return found | dict.fromkeys(blobs.prefixes, ABSENT)

    @staticmethod
    def failure(error: Exception) -> Failure | None:
        if isinstance(error, GoogleAPICallError):
            return failure_of_status(error.code or 500)
        if isinstance(error, _PASSING) or getattr(error, "retryable", False):
            return "passing"
        return "refused" if isinstance(error, google.auth.exceptions.GoogleAuthError) else None
