"""Shows how far some work is and how long it has left."""

import logging
import sys
import time
from typing import Self

from tqdm import tqdm

from harjax.hardware import hosts

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


class ProgressBar:
    """A bar on a terminal, and otherwise a line in the log now and then.

    The time left is judged from the first call of `show` on, so that compiling does not count in it.
    """

    def __init__(self) -> None:
        self._bar = tqdm(
            total=1,
            bar_format="{percentage:3.0f}%|{bar:20}| {desc}",
            disable=not (sys.stderr.isatty() and hosts.is_writer()),
            leave=False,
            dynamic_ncols=True,
        )
        self._first: tuple[float, float] | None = None
        self._last_line = time.perf_counter()

    def __enter__(self) -> Self:
        for handler in logging.getLogger("harjax").handlers:
            handler.addFilter(self._make_way)
        return self

    def __exit__(self, *error: object) -> None:
        for handler in logging.getLogger("harjax").handlers:
            handler.removeFilter(self._make_way)
        self._bar.close()

    def _make_way(self, record: logging.LogRecord) -> bool:
        self._bar.clear()
        return True

    def show(self, share: float, position: str, *details: str) -> None:
        """Takes the share of the work that is done, and the words that say where it stands."""
        now = time.perf_counter()
        began, first_share = self._first = self._first or (now, share)
        if share > first_share:
            position += f", {tqdm.format_interval((now - began) * (1 - share) / (share - first_share))} left"
        line = ", ".join([position, *details])
        if not self._bar.disable:
            self._bar.n = share
            self._bar.set_description_str(line)
        elif now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = now
            log.info("%s", line)
