"""A study in a bucket, where a lock is slow and an object takes only one write a second.

A turn touches only memory. A thread sends what has gathered, each time on condition that nobody else has written.
"""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from harjax.buckets.bucket import ConflictError
from harjax.sweeps.journal import Drawn, Entry, Journal

# Optuna's code for the entry that adds a record. Records are numbered in the order of those entries.
_CREATE_TRIAL = 4
_SECONDS_BETWEEN_EXCHANGES = 1.0


class BucketJournal(Journal):
    """If the sweep has other `shards`, a draw waits for the bucket, so that they do not overrun its budget together."""

    def __init__(self, workdir: Path, shards: bool) -> None:
        self._shards, self._unsent = shards, list[Entry]()
        self._exchanging, self._closed = threading.Lock(), threading.Event()
        self._error: Exception | None = None
        super().__init__(workdir, dry_run=False)
        # In the file's order, which `_entries` need not keep.
        self._stored = self._entries[: len(self._entries) - len(self._unsent)]
        self._sender = threading.Thread(target=self._keep_up, daemon=True)
        self._sender.start()

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        if self._error:
            raise self._error
        with self._turn:
            yield

    def append_logs(self, logs: list[Entry]) -> None:
        entries = json.loads(json.dumps(logs))
        self._entries += entries
        self._unsent += entries

    def refresh(self) -> None:
        with self._exchanging:
            self._receive()

    def draw(self, make: Callable[[], Drawn]) -> Drawn:
        if not self._shards:
            return super().draw(make)
        with self._exchanging:
            self._receive()
            while True:
                with self.turn():
                    earlier = len(self._unsent)
                    drawn, added = make(), self._unsent[earlier:]
                if not added or self._sent():
                    return drawn
                with self._turn:
                    self._unsent = [entry for entry in self._unsent if entry not in added]
                    self._start_over()
                self._receive()

    def close(self) -> None:
        self._closed.set()
        self._sender.join()
        if self._error:
            raise self._error
        self._exchange()

    def _keep_up(self) -> None:
        try:
            while not self._closed.wait(_SECONDS_BETWEEN_EXCHANGES):
                self._exchange()
        except Exception as error:  # The next turn raises it.
            self._error = error

    def _exchange(self) -> None:
        with self._exchanging:
            if self._shards:
                self._receive()
            while not self._sent():
                self._receive()

    def _sent(self) -> bool:
        """Sends what has gathered, unless another shard has written first."""
        with self._turn:
            entries = list(self._unsent)
        try:
            if entries:
                self._write(entries)
        except ConflictError:
            return False
        with self._turn:
            self._stored += entries
            del self._unsent[: len(entries)]
        return True

    def _receive(self) -> None:
        """Takes in what other shards have written, ahead of what is unsent."""
        theirs = self._read()
        with self._turn:
            count = len(_creations(self._stored))
            self._stored += theirs
            if _creations(theirs) and _creations(self._unsent):
                self._unsent = _renumbered(self._unsent, _creations(theirs), count)
                self._start_over()
            else:
                self._entries += theirs

    def _start_over(self) -> None:
        self._entries = self._stored + self._unsent
        self._replay()


def _creations(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry["op_code"] == _CREATE_TRIAL]


def _renumbered(ours: list[Entry], theirs: list[Entry], count: int) -> list[Entry]:
    """Moves our entries behind their new records, which follow `count` that both know. One setting gets one record."""
    settings, kept = [_setting(entry) for entry in theirs], []
    numbers, next_number = list(range(count)), count + len(theirs)
    for entry in ours:
        if entry["op_code"] != _CREATE_TRIAL:
            kept.append(entry | {"trial_id": numbers[entry["trial_id"]]} if "trial_id" in entry else entry)
        elif _setting(entry) in settings:
            numbers.append(count + settings.index(_setting(entry)))
        else:
            kept.append(entry)
            numbers.append(next_number)
            next_number += 1
    return kept


def _setting(creation: Entry) -> tuple:
    return creation.get("params"), creation.get("distributions")
