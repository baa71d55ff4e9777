"""What the relay asks of a tracker's client."""

from pathlib import Path
from typing import Protocol

from harjax.results.tracking.content import Content


class RecordRefusedError(Exception):
    """A record could not be opened, perhaps because it was deleted. A new one may be."""


class Record(Protocol):
    """One folder's open record in a tracker. `address` says where to look at it."""

    address: str

    def update(self, content: Content) -> None:
        """Sends the epochs that the record lacks."""

    def close(self, content: Content, status: str) -> None:
        """Sends the scores and files. The status is done, pruned, failed or stopped."""


class Client(Protocol):
    """A tracker. Records made for one `destination` mean nothing at another."""

    destination: str

    def __init__(self, workdir: Path) -> None: ...

    def identify(self, known: str | None, name: str, group: str | None) -> str:
        """Returns the identifier of a record to write to: the one `known`, if that can be continued."""

    def open(self, identifier: str, name: str, group: str | None, content: Content) -> Record:
        """Starts or resumes a record. `group` is the identifier of the workdir's, if it has runs within it."""
