"""Turns Ctrl-C and SIGTERM into a request to stop, which the loop meets once it has saved."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from harjax.errors import Interrupted

_ACKNOWLEDGEMENT = b"\nStopping, as soon as the work so far is saved.\n"


@contextlib.contextmanager
def deferred() -> Iterator[Callable[[], int]]:
    """Yields a function that returns the signal received, or 0. A second Ctrl-C acts at once."""
    received = 0

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal received
        if received == number == signal.SIGINT:
            raise KeyboardInterrupt
        received = number
        os.write(2, _ACKNOWLEDGEMENT)  # Not through `sys.stderr`, which the signal may have interrupted.

    # Python lets only the main thread handle signals.
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield lambda: received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
    if received:  # It came during the last save.
        raise Interrupted(received)
