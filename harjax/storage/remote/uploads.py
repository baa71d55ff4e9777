"""Uploads to a bucket in the background, so that training does not wait for them."""

import contextlib
import contextvars
import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor


class _Queue:
    """Runs one upload at a time. A waiting upload is replaced by a newer one, so a slow link builds no backlog."""

    def __init__(self) -> None:
        self.sender = ThreadPoolExecutor(1)
        self.last: Future[None] = self.sender.submit(lambda: None)
        self.waiting: dict[Hashable, Callable[[], object]] = {}
        self.contents: dict[Hashable, bytes | None] = {}
        self.seconds: dict[Hashable, float] = {}

    def send(self, place: Hashable, previous: Future[None]) -> None:
        previous.result()  # Nothing may follow a failure: a result must never arrive without its checkpoint.
        if upload := self.waiting.pop(place, None):
            began = time.perf_counter()
            upload()
            self.seconds[place] = time.perf_counter() - began


_queue: contextvars.ContextVar[_Queue | None] = contextvars.ContextVar("uploads", default=None)


@contextlib.contextmanager
def in_background() -> Iterator[None]:
    """Runs this thread's uploads in order on another thread. At the end, waits for them and raises their errors.

    When such blocks are nested, only the outermost waits.
    """
    if _queue.get():
        yield
        return
    _queue.set(queue := _Queue())
    try:
        yield
    finally:
        _queue.set(None)
        try:
            queue.last.result()
        finally:
            queue.sender.shutdown(cancel_futures=True)


def submit(place: Hashable, upload: Callable[[], object], content: bytes | None = None) -> None:
    """Calls `upload` now, or within `in_background` queues it. `written` returns `content` from then on."""
    if queue := _queue.get():
        if queue.last.done():
            queue.last.result()
        queue.contents[place], queue.waiting[place] = content, upload
        queue.last = queue.sender.submit(queue.send, place, queue.last)
    else:
        upload()


def wait() -> None:
    """Returns once all that this thread has submitted has arrived."""
    if queue := _queue.get():
        queue.last.result()


def written(place: Hashable) -> bytes | None:
    """Returns what this thread last submitted for a place in the background, whether or not it has arrived."""
    return queue.contents.get(place) if (queue := _queue.get()) else None


def seconds_a_round() -> float:
    """Returns how long it takes to upload everything once, from the last time that each was sent."""
    return sum(queue.seconds.copy().values()) if (queue := _queue.get()) else 0.0
