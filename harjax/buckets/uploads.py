"""Lets a thread go on training while what it writes to a bucket is sent."""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

# Returns how long a place cannot yet be written to.
Wait = Callable[[], float]


class _Queue:
    """Sends one thing at a time. What waits is replaced by its next version, so a slow link builds no backlog."""

    def __init__(self) -> None:
        self.sender = ThreadPoolExecutor(1)
        self.contents: dict[Hashable, bytes | None] = {}
        self.seconds: dict[Hashable, float] = {}
        self._waiting: dict[Hashable, Callable[[], object]] = {}
        self._futures: list[Future[None]] = []
        self._turn, self._failed = threading.Lock(), False

    def add(self, place: Hashable, send: Callable[[], object], wait_s: Wait) -> None:
        while self._futures and self._futures[0].done():
            self._futures[0].result()  # One that failed stays, so that `finish` raises too.
            del self._futures[0]
        with self._turn:
            if place not in self._waiting:
                self._futures.append(self.sender.submit(self._send, place, wait_s))
            self._waiting[place] = send

    def _send(self, place: Hashable, wait_s: Wait) -> None:
        time.sleep(wait_s())  # First, so that what is sent is the newest.
        with self._turn:
            send = self._waiting.pop(place)
        # What follows a failure may say that the earlier has arrived, as a result does of its checkpoint.
        if self._failed:
            return
        began, self._failed = time.perf_counter(), True
        send()
        self._failed = False
        self.seconds[place] = time.perf_counter() - began

    def finish(self) -> None:
        for future in self._futures:
            future.result()


_queue: contextvars.ContextVar[_Queue | None] = contextvars.ContextVar("uploads", default=None)


@contextlib.contextmanager
def in_background() -> Iterator[None]:
    """Has this thread's uploads sent by another, and waits for them at the end. Their errors are raised here.

    They arrive in order, and none after one that failed. Within another such block, it is the outer that waits.
    """
    if _queue.get():
        yield
        return
    token = _queue.set(queue := _Queue())
    try:
        yield
    finally:
        _queue.reset(token)
        try:
            queue.finish()
        finally:
            queue.sender.shutdown(cancel_futures=True)


def submit(
    place: Hashable, send: Callable[[], object], content: bytes | None = None, wait_s: Wait = lambda: 0.0
) -> None:
    """Calls `send`: now, or else `in_background`, unless something newer for that place comes first."""
    if queue := _queue.get():
        queue.contents[place] = content
        queue.add(place, send, wait_s)
    else:
        send()


def wait() -> None:
    """Returns once all that this thread has submitted has arrived."""
    if queue := _queue.get():
        queue.finish()


def written(place: Hashable) -> bytes | None:
    """Returns what this thread last submitted for a place in the background, whether or not it has arrived."""
    return queue.contents.get(place) if (queue := _queue.get()) else None


def seconds_a_round() -> float:
    """Returns how long it last took to send everything once, in the background."""
    return sum(queue.seconds.copy().values()) if (queue := _queue.get()) else 0.0
