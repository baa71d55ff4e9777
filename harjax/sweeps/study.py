"""A sweep's settings as an Optuna study: to draw the next setting from, and to export for Optuna's tools.

One trial of Optuna's is a setting with all its repeats. Its value is their mean validation score, and its
intermediate values are the first repeat's best score up to each epoch.
"""

import json
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from optuna import distributions, samplers
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import TrialState

from harjax.sweeps.grid import Point
from harjax.sweeps.pruning import Candidate
from harjax.sweeps.space import RANDOM_DRAWS, Range, Space, as_scalar

_INFORMED_TRIES, _RANDOM_TRIES = 3, 1000


def propose(
    space: Space, earlier: Sequence[Candidate], measure: str, seed: int, at_random: bool
) -> Iterator[Point]:
    """Yields points, of which the caller takes the first new one: a few from TPE, and then random ones.

    With `at_random`, all are random, and so no earlier score affects them.
    """
    seed = int(np.random.SeedSequence([seed, len(earlier)]).generate_state(1)[0])
    in_space = [setting for setting in earlier if all(setting.point[name] in space[name] for name in space)]
    sampler = samplers.TPESampler(seed=seed, n_startup_trials=RANDOM_DRAWS)
    study = _build(space, in_space, measure, sampler=sampler)
    for attempt in range(_INFORMED_TRIES + _RANDOM_TRIES):
        if attempt == (0 if at_random else _INFORMED_TRIES):
            study.sampler = samplers.RandomSampler(seed)
        drawn = study.ask({name: _distribution(axis) for name, axis in space.items()}).params
        yield {name: _round(drawn[name], axis) for name, axis in space.items()}


def export(space: Space, settings: Sequence[Candidate], measure: str) -> bytes:
    """Returns the study as a journal file of Optuna's."""
    entries = _Entries()
    _build(space, settings, measure, storage=JournalStorage(entries))
    return "".join(f"{json.dumps(entry)}\n" for entry in entries).encode()


class _Entries(list, BaseJournalBackend):
    """Collects a journal in memory, where `JournalFileBackend` would wait for the disk after every line."""

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.extend(logs)


def _build(space: Space, settings: Sequence[Candidate], measure: str, **options: Any) -> optuna.Study:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)  # It would announce the new study.
    study = optuna.create_study(study_name="sweep", direction="maximize", **options)
    optuna.logging.set_verbosity(verbosity)
    for number, setting in enumerate(settings):
        point = setting.point
        # A value is outside the space if its range has changed since, or if the model has no use for it.
        axes = {name: axis if point[name] in axis else [point[name]] for name, axis in space.items()}
        study.add_trial(
            optuna.create_trial(
                state=TrialState.RUNNING,
                params={name: as_scalar(point[name]) for name in space},
                distributions={name: _distribution(axis) for name, axis in axes.items()},
                intermediate_values=dict(enumerate(setting.curve, 1)),
                user_attrs={"folders": [row.name for row in setting.rows]},
            )
        )
        if setting.complete:
            study.tell(number, statistics.fmean(setting.scores("validation", measure)))
        elif setting.pruned:
            study.tell(number, state=TrialState.PRUNED)
        elif not setting.with_status("pending"):
            study.tell(number, state=TrialState.FAIL)
    return study


def _distribution(axis: Range | list[Any]) -> distributions.BaseDistribution:
    if isinstance(axis, list):
        return distributions.CategoricalDistribution([as_scalar(value) for value in axis])
    if isinstance(axis.low, int):
        return distributions.IntDistribution(axis.low, int(axis.high), axis.log, int(axis.step or 1))
    return distributions.FloatDistribution(axis.low, axis.high, axis.log, axis.step)


def _round(value: Any, axis: Range | list[Any]) -> Any:
    """Keeps four significant digits, which are few enough to type as a flag. A step loses only its float error."""
    if isinstance(axis, Range) and isinstance(value, float):
        return min(max(float(f"{value:.{12 if axis.step else 4}g}"), axis.low), axis.high)
    return value
