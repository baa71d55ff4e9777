"""An Optuna study in a sweep's workdir, in the format of Optuna's `JournalFileBackend`."""

import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import BaseJournalBackend

from harjax.errors import InputError
from harjax.storage.files import append_lines, read_lines
from harjax.storage.locks import locked
from harjax.sweeps.search import JOURNAL

STUDY_NAME = "sweep"


class Journal(BaseJournalBackend):
    """Stands in for Optuna's own backend, whose lock outlives a kill and which appends after half a line.

    In a `dry_run`, what is added stays in memory.
    """

    def __init__(self, workdir: Path, dry_run: bool) -> None:
        self._workdir, self._dry_run = workdir, dry_run
        self._lines: list[bytes] = []
        self._offset = 0
        self._turn = threading.Lock()
        self._read()
        with self.turn(), quiet():
            self.storage = optuna.storages.JournalStorage(self)
            self.study = optuna.create_study(
                storage=self.storage, study_name=STUDY_NAME, direction="maximize", load_if_exists=True
            )

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Holds the study, up to date, against other threads and shards. Use it only within a turn."""
        if self._dry_run:
            yield
            return
        with self._turn, locked(self._workdir, wait=True, name="optuna"):
            self._read()
            yield

    def _read(self) -> None:
        lines = read_lines(self._workdir / JOURNAL, self._offset)
        self._lines += lines
        self._offset += sum(map(len, lines))

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        try:
            return [json.loads(line) for line in self._lines[log_number_from:]]
        except ValueError as error:
            raise InputError(
                f"{self._workdir / JOURNAL} is damaged. Restore it, or use a new --workdir."
            ) from error

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = [json.dumps(entry, separators=(",", ":")).encode() + b"\n" for entry in logs]
        if self._dry_run:
            self._lines += lines
        else:
            append_lines(self._workdir / JOURNAL, self._offset, lines)
            self._read()


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keeps Optuna from announcing each study that it makes."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(verbosity, optuna.logging.WARNING))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
