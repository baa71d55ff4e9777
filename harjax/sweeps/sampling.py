"""Draws the next setting of a search with Optuna's samplers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from harjax.config import settings
from harjax.sweeps.journal import quiet
from harjax.sweeps.space import Range, Space

Point = dict[str, Any]

# Until this many settings have scores, the sampler draws at random.
RANDOM_DRAWS = 10
_INFORMED_TRIES, _RANDOM_TRIES = 3, 1000
# Enough to tell settings apart, and few enough to type as flags.
_SIGNIFICANT_DIGITS = 4


def as_parameter(value: Any) -> Any:
    """Optuna's choices are scalars, so a list is written as its flag takes it."""
    return settings.as_text(value) if isinstance(value, tuple) else value


def distributions(space: Space) -> dict[str, BaseDistribution]:
    """Returns a space in Optuna's terms."""
    return {name: _distribution(axis) for name, axis in space.items()}


def _distribution(axis: Range | list[Any]) -> BaseDistribution:
    if not isinstance(axis, Range):
        return CategoricalDistribution([as_parameter(value) for value in axis])
    if isinstance(axis.low, int):
        return IntDistribution(axis.low, int(axis.high), axis.log, int(axis.step or 1))
    return FloatDistribution(axis.low, axis.high, axis.log, axis.step)


def proposals(space: Space, earlier: Sequence[FrozenTrial], seed: int, at_random: bool) -> Iterator[Point]:
    """Yields points for the caller to take the first new one: the Parzen estimator's, and then random ones.

    With `at_random`, no earlier score has a part in any. They come from a copy of the study, so that a draw enters the
    journal whole or not at all.
    """
    wanted = distributions(space)
    own_seed = int(np.random.SeedSequence([seed, len(earlier)]).generate_state(1)[0])
    sampler = optuna.samplers.TPESampler(seed=own_seed, n_startup_trials=RANDOM_DRAWS)
    with quiet():
        copy = optuna.create_study(direction="maximize", sampler=sampler)
    for record in earlier:
        try:
            moved = optuna.create_trial(
                state=record.state,
                value=record.value,
                params=record.params,
                distributions=wanted,
                intermediate_values=record.intermediate_values,
            )
        except ValueError:  # It lies outside ranges that have changed since.
            continue
        copy.add_trial(moved)
    for attempt in range(_INFORMED_TRIES + _RANDOM_TRIES):
        if attempt == (0 if at_random else _INFORMED_TRIES):
            copy.sampler = optuna.samplers.RandomSampler(seed=own_seed)
        yield {name: _rounded(value, space[name]) for name, value in copy.ask(wanted).params.items()}


def _rounded(value: Any, axis: Range | list[Any]) -> Any:
    if not (isinstance(axis, Range) and isinstance(value, float)):
        return value
    digits = 12 if axis.step else _SIGNIFICANT_DIGITS
    return min(max(float(f"{value:.{digits}g}"), axis.low), axis.high)
