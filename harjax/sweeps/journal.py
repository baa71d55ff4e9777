"""An Optuna study in a sweep's workdir, in the format of Optuna's `JournalFileBackend`."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import optuna
from optuna.storages.journal import BaseJournalBackend

from harjax.errors import InputError
from harjax.storage.files import append_lines, read_lines
from harjax.storage.locks import locked
from harjax.sweeps.search import JOURNAL

STUDY_NAME = "sweep"


Entry = dict[str, Any]
Drawn = TypeVar("Drawn")


class Journal(BaseJournalBackend):
    """Stands in for Optuna's own backend, whose lock outlives a kill and which appends after half a line.

    On a disk, each turn locks the file, reads it and adds to it. In a dry run, what is added stays in memory.

    Attributes:
        study: Use it only within a turn. It is another object whenever its records have been numbered anew.
    """

    def __init__(self, workdir: Path, dry_run: bool) -> None:
        self._path, self._dry_run = workdir / JOURNAL, dry_run
        self._entries: list[Entry] = []
        self._offset = 0
        self._turn = threading.Lock()
        self._entries += self._read()
        with self.turn():
            self._replay()

    def _replay(self) -> None:
        with quiet():
            self.storage = optuna.storages.JournalStorage(self)
            self.study = optuna.create_study(
                storage=self.storage, study_name=STUDY_NAME, direction="maximize", load_if_exists=True
            )

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Holds the study against other threads, as up to date as it can be without waiting for a network."""
        if self._dry_run:
            yield
            return
        with self._turn, locked(self._path.parent, wait=True, name="optuna"):
            self._entries += self._read()
            yield

    def refresh(self) -> None:
        """Waits until the next turn will know all that other shards have written."""

    def draw(self, make: Callable[[], Drawn]) -> Drawn:
        """Calls `make` in a turn, so that what it adds follows from all that any shard has drawn.

        It may be called several times. Only the last call counts.
        """
        with self.turn():
            return make()

    def close(self) -> None:
        """Waits until all is written."""

    def _read(self) -> list[Entry]:
        lines = read_lines(self._path, self._offset)
        self._offset += sum(map(len, lines))
        try:
            return [json.loads(line) for line in lines]
        except ValueError as error:
            raise InputError(f"{self._path} is damaged. Restore it, or use a new --workdir.") from error

    def _write(self, entries: list[Entry]) -> None:
        lines = [json.dumps(entry, separators=(",", ":")).encode() + b"\n" for entry in entries]
        append_lines(self._path, self._offset, lines)
        self._offset += sum(map(len, lines))

    def read_logs(self, log_number_from: int) -> list[Entry]:
        return self._entries[log_number_from:]

    def append_logs(self, logs: list[Entry]) -> None:
        if not self._dry_run:
            self._write(logs)
        self._entries += json.loads(json.dumps(logs))


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keeps Optuna from announcing each study that it makes."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
