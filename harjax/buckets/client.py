"""The few requests that harjax makes of an object store. `gs.py` and `s3.py` each put them to one."""

from typing import BinaryIO, Literal, Protocol

# The version of an object that does not exist.
ABSENT = ""
# How long a connection may stay silent before the request is made again.
TIMEOUT_SECONDS = 10

Failure = Literal["passing", "throttled", "missing", "no bucket", "conflict", "refused"]


class Client(Protocol):
    """One bucket. Each method makes one attempt, and raises its library's errors."""

    # The least time that the store wants between two writes to one object.
    seconds_between_writes: float

    def get(self, key: str, file: BinaryIO) -> str:
        """Copies an object into a file, and returns its version."""

    def put(self, key: str, content: bytes, replacing: str | None) -> str:
        """Writes an object whole, and returns its version. With `replacing`, only in place of that version."""

    def delete(self, key: str) -> None:
        """Removes an object."""

    def list(self, prefix: str, recursive: bool) -> dict[str, str]:
        """Returns the version of each key that starts so. Unless `recursive`, a folder is its name and a slash."""

    def failure(self, error: Exception) -> Failure | None:
        """Says what an error of the library means, or None if it is not one."""


def failure_of_status(status: int) -> Failure:
    """Says what an HTTP status means."""
    if status == 429:
        return "throttled"
    if status in (408, 409) or (status >= 500 and status != 501):
        return "passing"
    return "missing" if status == 404 else "conflict" if status == 412 else "refused"
