"""Shows how far the whole sweep is and how long it has left."""

import collections
import logging
import sys
import time
from pathlib import Path
from typing import Self

from tqdm import tqdm

from harjax.sweeps.grid import Trial

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


class SweepProgress:
    """Weighs each trial by its estimated cost. A terminal gets a bar, and a log file a line now and then.

    A trial that is pruned, or that another shard ends, counts in full, so the time left allows for both.
    """

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()
        self._open_costs: dict[Path, float] = {}
        self._shares: dict[Path, float] = {}
        self._total_cost = self._ended_cost = 0.0
        self._listed = 0
        self._best: float | None = None
        self._began = self._last_line = time.perf_counter()
        self._bar: tqdm | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._bar = tqdm(
                total=1, bar_format="{percentage:3.0f}%|{bar}| {desc}", leave=False, dynamic_ncols=True
            )
            for handler in logging.getLogger("harjax").handlers:
                handler.addFilter(self._make_way)
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            for handler in logging.getLogger("harjax").handlers:
                handler.removeFilter(self._make_way)
            self._bar.close()

    def _make_way(self, record: logging.LogRecord) -> bool:
        assert self._bar is not None
        self._bar.clear()
        return True

    def add(self, trial: Trial, cost: float) -> None:
        """Lists a trial that is due."""
        self._open_costs[trial.folder] = cost
        self._total_cost += cost
        self._listed += 1

    def advance(self, trial: Trial, share: float) -> None:
        """Notes the share of a trial that is behind it. Any thread may call this."""
        self._shares[trial.folder] = share

    def has_begun(self, trial: Trial) -> bool:
        """Whether a trial has taken a step, and so is past its compilation."""
        return trial.folder in self._shares

    def end(self, trial: Trial, status: str, merit: float | None) -> None:
        """Counts a trial that has ended, now or before this process began."""
        self._counts[status] += 1
        self._ended_cost += self._open_costs.pop(trial.folder, 0)
        self._shares.pop(trial.folder, None)
        if merit is not None:
            self._best = max(merit, self._best or 0)

    def status(self, training: int, undrawn: int) -> tuple[float, str]:
        """Returns the share of this process's work that is done, and a line that sums the sweep up."""
        under_way = sum(share * self._open_costs[folder] for folder, share in self._shares.copy().items())
        total = self._total_cost * (1 + undrawn / max(1, self._listed))
        share = min(1, (self._ended_cost + under_way) / (total or 1))
        trials = self._counts.total() + len(self._open_costs) + undrawn
        parts = [f"{self._counts.total()}/{trials} trials", f"{training} training"]
        parts += [
            f"{self._counts[status]} {status}" for status in ("pruned", "failed") if self._counts[status]
        ]
        parts += [] if self._best is None else [f"best validation {self._best:.1%}"]
        if share:
            elapsed = time.perf_counter() - self._began
            parts.append(f"{tqdm.format_interval(elapsed * (1 - share) / share)} left")
        return share, ", ".join(parts)

    def show(self, training: int, undrawn: int) -> None:
        """Updates the display, given the trials in training and those that a search has yet to draw."""
        if self._bar is not None:
            self._bar.n, line = self.status(training, undrawn)
            self._bar.set_description_str(line)
        elif time.perf_counter() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.perf_counter()
            log.info("%s", self.status(training, undrawn)[1])
