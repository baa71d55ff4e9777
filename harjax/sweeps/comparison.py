"""Says whether the winner is really ahead, by resampling the subjects that the settings were scored on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.results.bootstrap import CONFIDENCE, Repeats, SubjectBootstrap, interval_of
from harjax.results.measures import Tally


def tallies_for_accuracy(per_subject: dict[str, dict[str, float]]) -> dict[str, Tally]:
    """Takes a score's `per_subject`. Accuracy does not tell classes apart, so one stands for all."""
    return {
        name: own["windows"] * np.array([[own["accuracy"]], [1], [1]]) for name, own in per_subject.items()
    }


def compare(
    settings: Sequence[dict[str, Any]], validation: Sequence[Repeats], test: Repeats, measure: str
) -> dict[str, Any]:
    """Returns result.json's `comparison` of settings, of which the first has won and `test` is its test scores."""
    subjects, rivals = {name for repeats in validation for people in repeats for name in people}, []
    if len(settings) > 1:
        bootstrap = SubjectBootstrap(subjects)
        best = bootstrap.scores(validation[0], measure)
        for own, repeats in zip(settings[1:], validation[1:], strict=True):
            lead = best - bootstrap.scores(repeats, measure)
            interval = bootstrap.interval(lead, lowest=-1)
            tied = interval is None or interval[0] <= 0
            rivals.append({"settings": own, "lead": float(lead[0]), "interval": interval, "tied": tied})
    return {
        "confidence": CONFIDENCE,
        "validation_subjects": len(subjects),
        "validation_interval": interval_of(validation[0], measure),
        "test_interval": interval_of(test, measure),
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
