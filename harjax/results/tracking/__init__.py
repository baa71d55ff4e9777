"""`--track`: copies a workdir's settings, curves, scores and report to Weights & Biases or MLflow.

Each tracker's client runs in a process of its own, `relay.py`, which reads the workdir's files. So a client
that hangs, crashes or asks for a login cannot hold training up.
"""

import contextlib
import importlib.util
import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from harjax.errors import InputError

log = logging.getLogger(__name__)


def require_clients(trackers: Sequence[str]) -> None:
    """Refuses a tracker whose client is not installed."""
    for name in trackers:
        found = importlib.util.find_spec(name)
        if not (found and found.origin):  # A folder of logs with that name has no origin.
            raise InputError(
                f"--track={name} needs its client. In a clone of harjax, run pip install '.[{name}]'."
            )


class _Relay:
    """The process that talks to one tracker. It ends by itself once its input is closed."""

    def __init__(self, tracker: str, workdir: Path) -> None:
        self._tracker = tracker
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__name__}.relay", tracker, str(workdir)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for training, after which there is still a state to send.
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout
        problem = "its client crashed"
        with self._process.stdout as lines:
            for message in map(json.loads, lines):
                problem = message.get("problem", problem)
                if "address" in message:
                    log.info("Tracking in %s: %s", self._tracker, message["address"])
        if self._process.wait():
            log.warning(
                "Tracking in %s has stopped: %s\nThe work goes on. Run the same command again to send the rest.",
                self._tracker,
                problem,
            )

    def send(self, folder: Path, status: str | None) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # The listener says why.
            self._process.stdin.write(json.dumps([str(folder), status]).encode() + b"\n")
            self._process.stdin.flush()

    def close(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        self._listener.join()


class Tracking:
    """Tells the trackers of a workdir, and of the runs within it, which they group under it."""

    def __init__(self, workdir: Path, relays: Sequence[_Relay] = ()) -> None:
        self._workdir, self._relays = workdir, relays

    def follow(self, folder: Path) -> None:
        """Has a folder's curves sent as they grow."""
        for relay in self._relays:
            relay.send(folder, None)

    def end(self, folder: Path, status: str) -> None:
        """Has the rest of an inner folder sent, unless it has been. The workdir itself ends with `tracked`."""
        for relay in self._relays if folder != self._workdir else ():
            relay.send(folder, status)


@contextlib.contextmanager
def tracked(workdir: Path, trackers: Sequence[str]) -> Iterator[Tracking]:
    """Tracks a workdir that has its config.json, and at the end waits for what is still to be sent."""
    relays, status = [_Relay(name, workdir) for name in dict.fromkeys(trackers)], "failed"
    try:
        yield Tracking(workdir, relays)
        status = "done"
    except KeyboardInterrupt:
        status = "stopped"
        raise
    finally:
        for relay in relays:
            relay.send(workdir, status)
        for relay in relays:
            relay.close()
