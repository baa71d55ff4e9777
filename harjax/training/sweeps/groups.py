"""Sorts trials into groups that share a compilation, and sizes their stacks."""

import dataclasses
from collections.abc import Callable, Sequence

import jax

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.models.estimators import is_estimator
from harjax.training import sizing
from harjax.training.feed import RESIDENT_SHARE
from harjax.training.step import Program
from harjax.training.sweeps.grid import Trial

# Past this an accelerator is full, and a longer stack only delays the first result.
_MOST_MEMBERS_A_DEVICE = 32
_HEADROOM = 0.8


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


def stack_size(
    program: Program, trials: int, devices: Sequence[jax.Device], memory_bytes: int, asked: int | None
) -> int:
    """Returns how many trials to run at once: enough to fill the devices, and no more than fit."""
    columns = len(program.architecture.columns)
    fitting = int(_HEADROOM * (1 - RESIDENT_SHARE) * memory_bytes / (columns * sizing.member_bytes(program)))
    if devices[0].platform == "cpu":
        # The cores share one memory, and a core is no faster with two trials than with one after another.
        most = min(fitting, asked or len(devices))
    else:
        most = min(fitting * len(devices), asked or len(devices) * max(1, _MOST_MEMBERS_A_DEVICE // columns))
    stacks = -(-trials // max(1, most))
    return -(-trials // stacks)
