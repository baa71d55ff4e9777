"""Sorts trials into groups that share a compilation."""

import dataclasses
from collections.abc import Callable, Sequence

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.models.estimators import is_estimator
from harjax.sweeps.grid import Trial
from harjax.training.step import Program


@dataclasses.dataclass(frozen=True)
class Group:
    """Trials on one dataset with one program. Models that are not networks have none."""

    windows: Windows
    program: Program | None
    trials: list[Trial]


def group(trials: Sequence[Trial], windows_of: Callable[[Config], Windows]) -> list[Group]:
    """Returns the groups, in the order of their first trials."""
    groups: dict[tuple, Group] = {}
    for trial in trials:
        windows = windows_of(trial.config)
        program = None if is_estimator(trial.config.model) else Program.of(trial.config, windows.schema)
        groups.setdefault((windows.fingerprint, program), Group(windows, program, [])).trials.append(trial)
    return list(groups.values())
