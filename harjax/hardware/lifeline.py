"""Ends a job's processes, with the reason, once one of them has failed or died.

They would otherwise wait for it in a collective operation, until JAX aborted them without saying who was lost.
"""

import atexit
import contextlib
import ctypes
import os
import signal
import socket
import sys
import threading
import time
from typing import Any, NoReturn

import jax

_BEAT_SECONDS = 2.0
_MISSED_BEATS = 30  # JAX itself gives up after 100 s.
_FOLDER = "harjax/alive"
_FINISHED, _FAILED = "finished", "failed: "
_ADVICE = "Run the same command again on every host to resume."

_lifeline: "_Lifeline | None" = None


class _Lifeline:
    """Each process counts beats in the key-value store of JAX's coordinator, and watches the others' counts."""

    def __init__(self, store: Any, process: int, processes: int) -> None:
        self._store, self._process, self._processes = store, process, processes
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def _say(self, state: str) -> None:
        self._store.key_value_set(f"{_FOLDER}/{self._process}", state, allow_overwrite=True)

    def _watch(self) -> None:
        last_heard: dict[int, tuple[str, int]] = {}
        beat = 0  # Not the clock, which goes on while a whole job is suspended.
        while not self._stopped.wait(_BEAT_SECONDS):
            beat += 1
            try:
                self._say(str(beat))
                states = dict(self._store.key_value_dir_get(_FOLDER))
            except jax.errors.JaxRuntimeError:  # The coordinator is gone, and JAX deals with that.
                return
            for other in range(self._processes):
                state = states.get(f"{_FOLDER}/{other}", "")
                if state.startswith(_FAILED):
                    self._give_up(f"Process {other} {state}")
                if other not in last_heard or state != last_heard[other][0]:
                    last_heard[other] = state, beat
                elif state != _FINISHED and beat - last_heard[other][1] >= _MISSED_BEATS:
                    self._give_up(f"Process {other} of {self._processes} has died or lost its connection.")

    def _give_up(self, reason: str) -> NoReturn:
        print(f"harjax: {reason}\n{_ADVICE}", file=sys.stderr)
        self.exit(1)

    def stop(self, state: str) -> None:
        self._stopped.set()
        self._thread.join()
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            self._say(state)

    def exit(self, status: int) -> NoReturn:
        """Exits without JAX's last barrier, at which the others may never arrive."""
        sys.stdout.flush()
        sys.stderr.flush()
        # The others have yet to read the reason. Process 0 has the store, and so goes last.
        time.sleep((2 if self._process else 4) * _BEAT_SECONDS)
        os._exit(status)


def start() -> None:
    """Starts watching, once JAX has joined the processes."""
    global _lifeline
    from jax._src.distributed import global_state  # JAX has no public name for the store.

    if global_state.client and global_state.num_processes > 1:
        _lifeline = _Lifeline(global_state.client, global_state.process_id, global_state.num_processes)
        atexit.register(_at_exit, _lifeline)
        if global_state.process_id:
            ctypes.CDLL(None).signal(signal.SIGABRT, _explain_abort)


@ctypes.CFUNCTYPE(None, ctypes.c_int)
def _explain_abort(number: int) -> None:
    """JAX aborts the instant that process 0 is gone, sooner than a handler of Python's own would run.

    After an abort for any other cause, this returns, and the process ends as it would have.
    """
    from jax._src.distributed import global_state

    signal.alarm(30)  # The process is in no known state, and must end even if this does not.
    time.sleep(1)
    host, _, port = str(global_state.coordinator_address).rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError:
        os.write(2, f"harjax: Process 0 has died or lost its connection.\n{_ADVICE}\n".encode())
        os._exit(1)


def _at_exit(lifeline: _Lifeline) -> None:
    uncaught = getattr(sys, "last_value", None)
    if isinstance(uncaught, Exception) and not hasattr(sys, "ps1"):  # At a prompt, it may be an old one.
        fail(repr(uncaught), 1)
    lifeline.stop(_FINISHED)


def fail(reason: str, status: int) -> None:
    """If this process is joined to others, tells them why it cannot go on, and exits."""
    if _lifeline:
        _lifeline.stop(_FAILED + reason)
        _lifeline.exit(status)


def lost_contact(error: BaseException) -> str | None:
    """Explains an error that is a collective operation's way of finding another process gone."""
    from_jax = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    signs = ("closed by peer", "reset by peer", "remote process exited", "Broken pipe")
    if from_jax and any(sign in str(error) for sign in signs):
        return f"Another process of this job has died or lost its connection.\n{_ADVICE}"
    return None
