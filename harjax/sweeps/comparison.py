"""Says whether the winner is really ahead, by resampling the subjects that the settings were scored on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from harjax.results import prediction_files
from harjax.results.bootstrap import CONFIDENCE, Repeats, interval_of, paired_difference
from harjax.results.measures import Tally
from harjax.sweeps.outcomes import Row
from harjax.sweeps.ranking import Setting


def compare(workdir: Path, ranking: Sequence[Setting], measure: str) -> dict[str, Any] | None:
    """Returns result.json's `comparison` of the complete settings, or None if any lacks its predictions."""

    def tallies(setting: Setting, part: str) -> Repeats:
        return [_tallies(workdir, row, part, measure) for row in setting.rows if row.record.get(part)]

    complete = [setting for setting in ranking if setting.complete]
    validation = [tallies(setting, "validation") for setting in complete]
    if not (complete and all(map(all, validation))):
        return None
    subjects = {name for repeats in validation for people in repeats for name in people}
    rivals: list[dict[str, Any]] = []
    for setting, repeats in zip(complete[1:], validation[1:], strict=True):
        lead, interval = paired_difference(validation[0], repeats, measure).values()
        tied = interval is None or interval[0] <= 0
        rivals.append({"settings": setting.point, "lead": lead, "interval": interval, "tied": tied})
    return {
        "confidence": CONFIDENCE,
        "validation_subjects": len(subjects),
        "validation_interval": interval_of(validation[0], measure),
        "test_interval": interval_of(list(filter(None, tallies(complete[0], "test"))), measure),
        "rivals": rivals,
        "verdict": _verdict(sum(rival["tied"] for rival in rivals), len(rivals), len(subjects)),
    }


def _tallies(workdir: Path, row: Row, part: str, measure: str) -> dict[str, Tally]:
    """Returns each subject's counts. Accuracy ignores classes, so it needs no file of predictions."""
    if measure == "accuracy":
        scores = row.record[part]["per_subject"].items()
        return {name: score["windows"] * np.array([[score["accuracy"]], [1], [1]]) for name, score in scores}
    predictions = prediction_files.read(workdir / row.name, part)
    return predictions.by_subject() if predictions else {}


def _verdict(tied: int, rivals: int, subjects: int) -> str:
    if not rivals:
        return "No other setting has finished, so the best is compared with none."
    if subjects < 2:
        return "One validation subject cannot show that a setting is ahead. Raise --validation_size, or use --folds."
    others = "the other finished setting" if rivals == 1 else f"the {rivals} other finished settings"
    basis = f"at {CONFIDENCE:.0%} confidence, on {subjects} validation subjects"
    if not tied:
        return f"The best setting is ahead of {others}, {basis}."
    some = "" if rivals == 1 else "any of " if tied == rivals else f"{tied} of "
    return f"The best setting cannot be told from {some}{others}, {basis}."
