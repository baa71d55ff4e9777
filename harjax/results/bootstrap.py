"""Intervals of scores, and of their differences, from resampling the people that they were measured on."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from harjax.results.measures import MEASURES, Tally

# Each person's tally, for each repeat of a setting.
Repeats = Sequence[Mapping[str, Tally]]

CONFIDENCE = 0.95
_RESAMPLES = 2000


class SubjectBootstrap:
    """One set of resamples of some people, for every setting, so that differences are paired."""

    def __init__(self, subjects: Iterable[str]) -> None:
        self.subjects = sorted(set(subjects))
        count = len(self.subjects)
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        self._weights = np.vstack([np.ones(count), draws])

    def scores(self, repeats: Repeats, measure: str) -> np.ndarray:
        """Returns a setting's mean over its repeats: on the real subjects, and then in each resample."""
        absent = 0 * next(iter(repeats[0].values()))
        tallies = np.array([[people.get(name, absent) for people in repeats] for name in self.subjects])
        resampled = np.tensordot(self._weights, tallies, 1)
        scored = resampled[:, :, 1].any(axis=-1)
        with np.errstate(invalid="ignore"):  # A resample may lack everyone that a fold was scored on.
            return MEASURES[measure](resampled).sum(axis=1) / scored.sum(axis=1)

    def interval(self, scores: np.ndarray, lowest: float) -> list[float] | None:
        """Returns Student's interval with the resamples' standard error. One subject gives none.

        Percentiles of the resamples would be far too narrow for the handful of people that most studies validate on.
        """
        from scipy.special import stdtrit  # Slow to import, and needed only at the end.

        count = len(self.subjects)
        if count < 2:
            return None
        error = np.nanstd(scores[1:]) * np.sqrt(count / (count - 1))
        reach = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
        return np.clip([scores[0] - reach, scores[0] + reach], lowest, 1).tolist()


def paired_difference(ours: Repeats, theirs: Repeats, measure: str) -> dict[str, Any]:
    """Returns the `difference` of our score less theirs, and its `interval` from the same resamples for both."""
    bootstrap = SubjectBootstrap(chain(*ours, *theirs))
    lead = bootstrap.scores(ours, measure) - bootstrap.scores(theirs, measure)
    return {"difference": float(lead[0]), "interval": bootstrap.interval(lead, lowest=-1)}


def interval_of(repeats: Repeats, measure: str) -> list[float] | None:
    """Returns the interval of one setting's score, if anyone was scored."""
    if not any(repeats):
        return None
    bootstrap = SubjectBootstrap(chain(*repeats))
    return bootstrap.interval(bootstrap.scores(repeats, measure), lowest=0)
