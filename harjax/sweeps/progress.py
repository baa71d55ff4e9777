"""Sums up how far a whole sweep is."""

import collections

from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import cost_of

_TRIALS_NAMED = 3


class SweepProgress:
    """Weighs each trial by its estimated cost. One that is pruned, or that another shard ends, counts in full.

    Attributes:
        shares: The share that is done of each trial that has taken a step. Any thread may set one.
    """

    def __init__(self) -> None:
        self.shares: dict[Trial, float] = {}
        self._costs: dict[Trial, float] = {}
        self._ended: dict[Trial, str] = {}
        self._best: float | None = None

    def add(self, trial: Trial) -> None:
        """Lists a trial that is due."""
        self._costs[trial] = cost_of(trial)

    def end(self, trial: Trial, status: str, score: float | None) -> None:
        """Counts a trial that has ended, now or before this process began."""
        self._ended[trial], self.shares[trial] = status, 1.0
        if score is not None:
            self._best = max(score, self._best or 0)

    def status(self, training: list[Trial], undrawn: int) -> tuple[float, list[str]]:
        """Returns the share of this process's work that is done, and the parts of a line that sums the sweep up."""
        done = sum(cost * self.shares.get(trial, 0) for trial, cost in self._costs.items())
        total = sum(self._costs.values()) * (1 + undrawn / max(1, len(self._costs)))
        counts = collections.Counter(self._ended.values())
        parts = [f"{len(self._ended)}/{len(self._ended.keys() | self._costs) + undrawn} trials"]
        parts += [f"{counts[status]} {status}" for status in ("pruned", "failed") if counts[status]]
        if self._best is not None:
            parts.append(f"best validation {self._best:.1%}")
        if training:
            more = f" and {len(training) - _TRIALS_NAMED} more" if len(training) > _TRIALS_NAMED else ""
            parts.append(f"training {'; '.join(trial.label for trial in training[:_TRIALS_NAMED])}{more}")
        return done / (total or 1), parts
