"""Cross-validation: each fold chooses its own winner, and the winners' scores are pooled.

One fold's validation people are other folds' test people, so a choice shared by the folds would leak.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.results import measures, metrics
from harjax.results.bootstrap import interval_of
from harjax.results.measures import MEASURES
from harjax.results.metrics import Predictions
from harjax.sweeps.grid import Point
from harjax.sweeps.outcomes import Row
from harjax.sweeps.ranking import group, mean_and_std, rank
from harjax.sweeps.request import Request

# Trials that differ in these have folds of different people, and so do not compete within a fold.
_DIVIDING = ("dataset", "source", "folds", "fold_pool", "test_subjects", "test_size", "split_seed")


@dataclasses.dataclass
class Round:
    """One pass over the folds, with one seed and one division of the people.

    Attributes:
        settings: What tells it from the sweep's other rounds.
        winners: The trial that each fold chose, if that has finished.
        missing: The other folds.
        pending: Whether a trial that might win has yet to end.
    """

    settings: Point
    winners: list[Row]
    missing: set[int]
    pending: bool


def find_rounds(request: Request, rows: Sequence[Row]) -> list[Round]:
    """Returns a sweep's rounds in the order of its grid, or none unless it has several folds."""

    @functools.cache
    def people_and_classes(windows: Windows) -> tuple:
        """Ways of reading the same files may differ in these, and so in their folds."""
        return frozenset(np.unique(windows.subject[windows.label >= 0])), windows.schema.classes

    rows = [row for row in rows if _fold(row) is not None]
    if len(set(map(_fold, rows))) < 2:
        return []
    dividing, seed = [name for name in request.axes if name in _DIVIDING], {"seed"} & set(request.axes)
    rounds = []
    for division in group(rows, dividing, lambda row: people_and_classes(row.trial.task.windows)):
        folds = group(division.rows, ["fold"])
        chosen = {row for fold in folds for row in rank(fold.rows, request.space, request.measure)[0].done}
        for repeat in group(division.rows, [*dividing, *seed]):
            winners = sorted(chosen.intersection(repeat.rows), key=_fold)
            missing = set(map(_fold, division.rows)).difference(map(_fold, winners))
            rounds.append(Round(repeat.point, winners, missing, bool(division.with_status("pending"))))
    return rounds


def describe(rounds: Sequence[Round], request: Request, test: Predictions) -> dict[str, Any]:
    """Returns result.json's `folds`. `test` has the first round's predictions."""
    people = test.by_subject()
    folds = [
        {
            "fold": _fold(row),
            "trial": row.name,
            "settings": row.trial.point(request.space),
            "subjects": row.record["subjects"],
            f"validation_{request.measure}": row.score("validation", request.measure),
            **_pooled_figures([row]),
        }
        for row in rounds[0].winners
    ]
    return {
        "each": folds,
        "over_folds": _spreads(folds),
        "over_people": _spreads([measures.measured(tally) for tally in people.values()]),
        "interval": {name: interval_of([people], name) for name in MEASURES},
        "rounds": [
            {"settings": round_.settings, **_pooled_figures(round_.winners)}
            for round_ in rounds
            if not (round_.pending or round_.missing)
        ],
    }


def _fold(row: Row) -> int:
    return row.value("fold")


def _pooled_figures(rows: Sequence[Row]) -> dict[str, Any]:
    score: Any = metrics.pooled([row.record for row in rows], "test")
    return {name: score[name] for name in ("windows", *MEASURES)}


def _spreads(scores: Sequence[dict[str, Any]]) -> dict[str, dict[str, float | None]]:
    return {
        name: dict(zip(("mean", "std"), mean_and_std([score[name] for score in scores]), strict=True))
        for name in MEASURES
    }
