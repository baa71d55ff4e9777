"""Sorts trials into groups that share a compilation."""

import dataclasses
import functools
import math
from collections.abc import Iterator

from datasets_builders.schema import Windows
from harjax.models.architecture import Architecture
from harjax.sweeps.bands import Bands
from harjax.sweeps.grid import Trial
from harjax.sweeps.work import Work
from harjax.training.program import Program

# Each matrix costs about this many weights' worth of work whatever its size, which counts in narrow layers.
_OVERHEAD_IN_WEIGHTS = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """Trials on one dataset with one program. Models that are not networks have none."""

    windows: Windows
    program: Program | None
    trials: list[Trial] = dataclasses.field(default_factory=list)

    def cost(self, trial: Trial) -> float:
        """Estimates a trial's work, in units that only serve to compare it with another's."""
        if self.program is None:
            return 1
        own = self.program.of_member(trial.config).architecture
        return 1 + _cost_of_a_window(own) * len(self.windows) * trial.config.epochs


@functools.cache
def _cost_of_a_window(architecture: Architecture) -> float:
    matrices = [array for array in architecture.blank.parameters.values() if array.ndim > 1]
    weights = sum(array.size + _OVERHEAD_IN_WEIGHTS for array in matrices)
    return math.prod((weights, architecture.input_shape[0], len(architecture.columns)))


class Groups:
    """The groups of the trials seen so far, in the order of their first trials."""

    def __init__(self, work: Work, bands: Bands) -> None:
        self._work, self._bands = work, bands
        self._groups: dict[tuple, Group] = {}

    def __iter__(self) -> Iterator[Group]:
        return iter(self._groups.values())

    def add(self, trial: Trial, *, padded: bool = True) -> Group:
        """Puts a trial in its group, and returns that. Unless it may be `padded`, that is of its very shape."""
        windows, program = self._work.training_of(trial)
        program = self._bands.shared(program) if program and padded else program
        group = self._groups.setdefault((windows, program), Group(windows, program))
        group.trials.append(trial)
        return group


def in_order(trials: dict[Trial, Group], pruning: bool) -> list[tuple[Trial, Group]]:
    """Puts the longest trials first, so that no device is left with one at the end. Pruning has an order of its own."""
    return (
        list(trials.items()) if pruning else sorted(trials.items(), key=lambda item: -item[1].cost(item[0]))
    )
