"""Sorts trials into groups that share a compilation."""

import dataclasses
import functools
import math
from collections.abc import Iterator

from datasets_builders.schema import Windows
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

    @functools.cached_property
    def _epoch_cost(self) -> float:
        if self.program is None:
            return 0.0
        architecture = self.program.architecture
        matrices = [array for array in architecture.blank.parameters.values() if array.ndim > 1]
        weights = sum(array.size + _OVERHEAD_IN_WEIGHTS for array in matrices)
        return math.prod((weights, architecture.input_shape[0], len(architecture.columns), len(self.windows)))

    def cost(self, trial: Trial) -> float:
        """Estimates a trial's work, in units that only serve to compare it with another's."""
        return 1 + self._epoch_cost * (trial.config.epochs or 0)


class Groups:
    """The groups of the trials seen so far, in the order of their first trials."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._groups: dict[tuple, Group] = {}

    def __iter__(self) -> Iterator[Group]:
        return iter(self._groups.values())

    def add(self, trial: Trial) -> Group:
        """Puts a trial in its group, and returns that."""
        training = self._work.training_of(trial)
        group = self._groups.setdefault(training, Group(*training))
        group.trials.append(trial)
        return group
