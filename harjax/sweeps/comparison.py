"""Says whether the winner is really ahead, by resampling the subjects that the settings were scored on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# A score's `per_subject`, for each repeat of a setting.
Repeats = Sequence[dict[str, dict[str, float]]]

CONFIDENCE = 0.95
_RESAMPLES = 2000


class SubjectBootstrap:
    """One set of resamples of some people, for every setting, so that differences are paired."""

    def __init__(self, *settings: Repeats) -> None:
        self.subjects = sorted({name for repeats in settings for scores in repeats for name in scores})
        count = len(self.subjects)
        draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        self._weights = np.vstack([np.ones(count), draws])

    def accuracies(self, repeats: Repeats) -> np.ndarray:
        """Returns a setting's mean accuracy over its repeats: on the real subjects, and then in each resample."""
        windows, accuracy = (
            np.array([[scores.get(name, {}).get(key, 0) for scores in repeats] for name in self.subjects])
            for key in ("windows", "accuracy")
        )
        seen, right = self._weights @ windows, self._weights @ (windows * accuracy)
        with np.errstate(invalid="ignore"):  # A resample may lack everyone that a fold was scored on.
            return (right / np.maximum(seen, 1)).sum(axis=1) / (seen > 0).sum(axis=1)

    def interval(self, accuracies: np.ndarray, lowest: float) -> list[float] | None:
        """Returns Student's interval with the resamples' standard error. One subject gives none.

        Percentiles of the resamples would be far too narrow for the handful of people that most studies validate on.
        """
        from scipy.special import stdtrit  # Slow to import, and needed only at the end.

        count = len(self.subjects)
        if count < 2:
            return None
        error = np.nanstd(accuracies[1:]) * np.sqrt(count / (count - 1))
        reach = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
        return np.clip([accuracies[0] - reach, accuracies[0] + reach], lowest, 1).tolist()


def compare(
    settings: Sequence[dict[str, Any]], validation: Sequence[Repeats], test: Repeats
) -> dict[str, Any]:
    """Returns result.json's `comparison` of settings, of which the first has won and `test` is its test scores."""
    bootstrap = SubjectBootstrap(*validation)
    best, rivals = bootstrap.accuracies(validation[0]), []
    for own, repeats in zip(settings[1:], validation[1:], strict=True):
        lead = best - bootstrap.accuracies(repeats)
        interval = bootstrap.interval(lead, lowest=-1)
        tied = interval is None or interval[0] <= 0
        rivals.append({"settings": own, "lead": float(lead[0]), "interval": interval, "tied": tied})
    tested = SubjectBootstrap(test) if test else None
    return {
        "confidence": CONFIDENCE,
        "validation_subjects": len(bootstrap.subjects),
        "validation_interval": bootstrap.interval(best, lowest=0),
        "test_interval": tested.interval(tested.accuracies(test), lowest=0) if tested else None,
        "rivals": rivals,
    }


def verdict(comparison: dict[str, Any]) -> str:
    """Says in a sentence whether the winner is ahead."""
    rivals, people = comparison["rivals"], comparison["validation_subjects"]
    if not rivals:
        return "No other setting has finished, so the best is compared with none."
    if people < 2:
        return "One validation subject cannot show that a setting is ahead. Raise --validation_size, or use --folds."
    others = (
        "the other finished setting" if len(rivals) == 1 else f"the {len(rivals)} other finished settings"
    )
    basis = f"at {comparison['confidence']:.0%} confidence, on {people} validation subjects"
    tied = sum(rival["tied"] for rival in rivals)
    if not tied:
        return f"The best setting is ahead of {others}, {basis}."
    some = "" if len(rivals) == 1 else "any of " if tied == len(rivals) else f"{tied} of "
    return f"The best setting cannot be told from {some}{others}, {basis}."
