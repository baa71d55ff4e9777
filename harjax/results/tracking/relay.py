"""The process that keeps a tracker up to date with a workdir: `python -m` this module, a tracker and the workdir.

Each line of its input is a folder, with the status that it has ended in or null. Each line of its output is an
`address` or a `problem`.
"""

import contextlib
import hashlib
import importlib
import json
import os
import queue
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NoReturn

from harjax.buckets.paths import as_path
from harjax.results.tracking.clients import Client, Record, RecordRefusedError
from harjax.results.tracking.content import Content
from harjax.storage.files import read_json_if_any, write_json
from harjax.storage.locks import BusyError, locked

_SECONDS_BETWEEN_LOOKS = 2.0
_PATIENCE_SECONDS = 120
# Unless the user has set them: no reports to the clients' makers, and a dead server is given up within a minute.
_ENVIRONMENT = {
    "WANDB_ERROR_REPORTING": "false",
    "WANDB_INIT_TIMEOUT": "30",
    "WANDB_FINISH_TIMEOUT": "60",
    "WANDB_FINISH_TIMEOUT_RAISES": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "4",
}


class Relay:
    """Holds a record open, under a lock, for each folder that is followed.

    A folder's `<tracker>.json` has its record's identifier and a digest of what it was last closed with.
    """

    def __init__(self, tracker: str, workdir: Path, output: IO[str]) -> None:
        self._tracker, self._workdir, self._output = tracker, workdir, output
        self._open: dict[Path, tuple[Record, contextlib.ExitStack]] = {}
        self._statuses: dict[Path, str | None] = {}
        self._grouped, self._made = False, set[str]()
        with self._watched():
            self._client: Client = importlib.import_module(f"{__package__}.to_{tracker}").Client(workdir)
        # Hashed, since an address may hold a password.
        self._destination = hashlib.sha256(self._client.destination.encode()).hexdigest()[:16]
        with locked(workdir, wait=True, name=tracker), self._watched():
            self._group = self._identify(workdir, None)

    def _say(self, **message: str) -> None:
        with contextlib.suppress(BrokenPipeError):  # Training may have been killed.
            print(json.dumps(message), file=self._output, flush=True)

    def _give_up(self, problem: str) -> NoReturn:
        self._say(problem=problem)
        os._exit(1)  # A client's exit handlers would wait for the server again.

    @contextlib.contextmanager
    def _watched(self) -> Iterator[None]:
        alarm = threading.Timer(
            _PATIENCE_SECONDS, self._give_up, [f"no answer in {_PATIENCE_SECONDS} seconds"]
        )
        alarm.start()
        try:
            yield
        except Exception as error:
            self._give_up((str(error).strip() or repr(error)).splitlines()[0][:300])
        finally:
            alarm.cancel()

    def _mark(self, folder: Path) -> dict[str, Any]:
        mark = read_json_if_any(folder / f"{self._tracker}.json") or {}
        return mark if mark.get("destination") == self._destination else {}

    def _write_mark(self, folder: Path, identifier: str, sent: str | None) -> None:
        mark = {"destination": self._destination, "id": identifier, "sent": sent}
        write_json(folder / f"{self._tracker}.json", mark)

    def _name(self, folder: Path) -> str:
        return (
            folder.relative_to(self._workdir).as_posix() if folder != self._workdir else folder.resolve().name
        )

    def _identify(self, folder: Path, group: str | None) -> str:
        known = self._mark(folder).get("id")
        identifier = self._client.identify(known, self._name(folder), group)
        if identifier != known:
            self._made.add(identifier)
            self._write_mark(folder, identifier, None)
        return identifier

    def _open_record(self, folder: Path, content: Content) -> bool:
        """Says whether the record is ours to write. If not, another shard's relay has it."""
        held, inner = contextlib.ExitStack(), folder != self._workdir
        try:
            held.enter_context(locked(folder, wait=not inner, patient=False, name=self._tracker))
        except BusyError:
            return False
        parent, name = self._group if inner else None, self._name(folder)
        identifier, group = self._identify(folder, parent), self._group if self._grouped else None
        self._write_mark(folder, identifier, None)
        try:
            record = self._client.open(identifier, name, group, content)
        except RecordRefusedError:
            if identifier in self._made:
                raise
            # The old one is forgotten only once a new one opens, so a server that is down costs no record.
            identifier = self._client.identify(None, name, parent)
            record = self._client.open(identifier, name, group, content)
            self._write_mark(folder, identifier, None)
        self._open[folder] = record, held
        if not inner:
            self._say(address=record.address)
        return True

    def _sync(self, folder: Path, status: str | None) -> None:
        content = Content.of(self._workdir, folder, done=status == "done")
        if folder not in self._open:
            if status and self._mark(folder).get("sent") == content.digest(status):
                del self._statuses[folder]
                return
            if not self._open_record(folder, content):
                return
        record, held = self._open[folder]
        record.update(content)
        if status:
            record.close(content, status)
            self._write_mark(folder, self._mark(folder)["id"], content.digest(status))
            held.close()
            del self._open[folder], self._statuses[folder]

    def run(self, messages: queue.SimpleQueue[str]) -> None:
        """Sends until the input ends, and then closes what is left open as stopped."""
        ended = False
        while not ended:
            with contextlib.suppress(queue.Empty):
                line = messages.get(timeout=_SECONDS_BETWEEN_LOOKS)
                while line:
                    folder, status = json.loads(line)
                    self._statuses[as_path(folder)] = status
                    self._grouped |= as_path(folder) != self._workdir
                    line = messages.get_nowait()
                ended = True
            for folder, status in list(self._statuses.items()):
                with self._watched():
                    self._sync(folder, status or ("stopped" if ended else None))


def main() -> None:
    tracker, workdir = sys.argv[1:]
    os.environ.update(_ENVIRONMENT | dict(os.environ))
    output = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Clients print, and start processes that do.
    messages: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        """Reads at once, so that training never waits at a full pipe. An empty line marks the end."""
        for line in sys.stdin:
            messages.put(line)
        messages.put("")

    threading.Thread(target=listen, daemon=True).start()
    Relay(tracker, as_path(workdir), output).run(messages)


if __name__ == "__main__":
    main()
