"""`--track`: copies a workdir's settings, curves, scores and report to Weights & Biases or MLflow.

Each tracker has a daemon thread that reads the workdir's files and calls the tracker's client. Training never
calls a client, so one that fails or hangs costs only a warning.
"""

import contextlib
import hashlib
import importlib.util
import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from harjax.errors import InputError
from harjax.results.tracking.content import Content
from harjax.storage.files import read_json_if_any, write_json
from harjax.storage.locks import locked

log = logging.getLogger(__name__)

# A record's `id` and `address` in a tracker. `<tracker>.json` adds `sent`, a digest of what it last received.
Record = dict[str, str]
# Brings a record up to date. It takes the record's id if there is one, the parent record's id, the content and the
# status: done, pruned, failed, stopped, or None while the work goes on.
Send = Callable[[str | None, str | None, Content, str | None], Record]

_POLL_SECONDS = 3
_PATIENCE_SECONDS = 120
# Unless the user has set them: no telemetry, no output or login prompt, and a dead server is soon given up.
_ENVIRONMENT = {
    "WANDB_ERROR_REPORTING": "false",
    "WANDB_SILENT": "true",
    "WANDB_INIT_TIMEOUT": "30",
    "WANDB_FINISH_TIMEOUT": "60",
    "WANDB_FINISH_TIMEOUT_RAISES": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_CONFIGURE_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",
}
# If one of these changes, everything is sent again.
_DESTINATION = (
    "WANDB_BASE_URL",
    "WANDB_ENTITY",
    "WANDB_PROJECT",
    "MLFLOW_TRACKING_URI",
    "MLFLOW_EXPERIMENT_ID",
    "MLFLOW_EXPERIMENT_NAME",
)


def require_clients(trackers: Sequence[str]) -> None:
    """Refuses a tracker whose client is not installed."""
    for name in trackers:
        spec = importlib.util.find_spec(name)
        if not (spec and spec.origin):  # A folder of logs with that name has no origin.
            raise InputError(
                f"--track={name} needs its client. In a clone of harjax, run pip install '.[{name}]'."
            )


class _Sender(threading.Thread):
    """Keeps one tracker up to date with the folders in `pending`. The thread is named after the tracker."""

    def __init__(self, tracker: str, workdir: Path) -> None:
        super().__init__(name=tracker, daemon=True)
        self.workdir, self.ending = workdir, threading.Event()
        self.pending: dict[Path, str | None] = {workdir: None}
        self.start()

    def run(self) -> None:
        os.environ.update(_ENVIRONMENT | dict(os.environ))
        try:
            with importlib.import_module(f"{__name__}.to_{self.name}").connect(self.workdir) as send:
                parent, ended = self._sync(send, self.workdir, None, None), False
                log.info("Tracking in %s: %s", self.name, parent["address"])
                while not ended:
                    ended = self.ending.wait(_POLL_SECONDS)
                    for folder, status in reversed(self.pending.copy().items()):  # The workdir ends last.
                        status = status or ("stopped" if ended else None)
                        self._sync(send, folder, None if folder == self.workdir else parent["id"], status)
                        if status:
                            del self.pending[folder]
        except Exception as error:
            self._warn(f"{error!r:.300}")

    def _sync(self, send: Send, folder: Path, parent: str | None, status: str | None) -> Record:
        """Sends a folder, unless the tracker has it as it stands. The lock keeps two shards from both doing so."""
        content, path = Content.of(self.workdir, folder, done=status == "done"), folder / f"{self.name}.json"
        destination = [os.getenv(name) for name in _DESTINATION]
        digest = hashlib.sha256(repr((destination, content, status)).encode()).hexdigest()
        with locked(folder, wait=True, name=self.name):
            record = read_json_if_any(path) or {}
            if record.get("sent") != digest:
                record = send(record.get("id"), parent, content, status) | {"sent": digest}
                write_json(path, record)
        return record

    def finish(self) -> None:
        """Waits for what is still to be sent, for as long as the tracker makes progress."""
        remaining = None
        while remaining != len(self.pending):
            remaining = len(self.pending)
            self.join(_PATIENCE_SECONDS)
        if self.is_alive():
            self._warn(f"no answer in {_PATIENCE_SECONDS} seconds")

    def _warn(self, problem: str) -> None:
        log.warning(
            "Tracking in %s has stopped: %s\nThe work goes on. Run the same command again to send the rest.",
            self.name,
            problem,
        )


class Tracking:
    """Tells the trackers about the runs inside a workdir, such as a sweep's trials."""

    def __init__(self, workdir: Path, senders: Sequence[_Sender] = ()) -> None:
        self._workdir, self._senders = workdir, senders

    def follow(self, folder: Path) -> None:
        """Starts sending a folder's curves as they grow. The workdir itself is always followed."""
        self.end(folder, None)

    def end(self, folder: Path, status: str | None) -> None:
        """Sends the rest of a folder and, given a status, closes its record. The workdir ends with `tracked`."""
        for sender in self._senders if folder != self._workdir else ():
            sender.pending[folder] = status


@contextlib.contextmanager
def tracked(workdir: Path, trackers: Sequence[str]) -> Iterator[Tracking]:
    """Tracks a workdir that has its config.json, and at the end waits for what is still to be sent."""
    senders, status = [_Sender(name, workdir) for name in set(trackers)], "failed"
    try:
        yield Tracking(workdir, senders)
        status = "done"
    except KeyboardInterrupt:
        status = "stopped"
        raise
    finally:
        for sender in senders:
            sender.pending[workdir] = status
            sender.ending.set()
        for sender in senders:
            sender.finish()
