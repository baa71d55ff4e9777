"""Cross-validation: each fold chooses its own winner, and the winners' scores are pooled.

One fold's validation people are other folds' test people, so a choice that is shared by the folds would flatter them.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from harjax.data.splits import in_natural_order
from harjax.results import measures, metrics
from harjax.results.bootstrap import interval_of
from harjax.results.measures import MEASURES
from harjax.results.metrics import Predictions
from harjax.sweeps.grid import REPEATS
from harjax.sweeps.ranking import Row, grouped, mean_and_spread, rank

# Trials that differ in these are not rivals within a fold, as their folds are of other people.
_DIVIDING = ("dataset", "source", "folds", "fold_pool", "test_subjects", "test_size", "split_seed")


@dataclasses.dataclass(frozen=True)
class Round:
    """One pass over the folds, with one seed and one division of the people.

    Attributes:
        settings: What tells it from the sweep's other rounds.
        winners: The trial that each fold chose, if that has finished.
        missing: The other folds.
        pending: Whether a trial that might win has yet to end.
    """

    settings: dict[str, Any]
    winners: list[Row]
    missing: list[int]
    pending: bool

    def score(self, part: str) -> dict[str, Any] | None:
        return metrics.pooled([row["result"] for row in self.winners], part)


def rounds(rows: Sequence[Row], axes: Sequence[str], measure: str) -> list[Round]:
    """Returns a sweep's rounds in the order of its grid, or nothing unless it has several folds.

    A row's `data` stands for its people and classes, which ways of reading the files may change.
    """
    rows = [row for row in rows if row.get("fold") is not None]
    if len(grouped(rows, ["fold"])) < 2:
        return []
    dividing, seeds = [name for name in axes if name in _DIVIDING], ["seed"] * ("seed" in axes)
    found = []
    for division in grouped(rows, [*dividing, "data"]).values():
        chosen = {fold: _choice(own, axes, measure) for (fold,), own in grouped(division, ["fold"]).items()}
        pending = any(row["status"] == "pending" for row in division)
        for own in grouped(division, seeds).values():
            winners = [
                row for row in own if row["status"] == "done" and chosen[row["fold"]].items() <= row.items()
            ]
            missing = sorted(chosen.keys() - {row["fold"] for row in winners})
            settings = {name: own[0][name] for name in (*dividing, *seeds)}
            found.append(Round(settings, sorted(winners, key=lambda row: row["fold"]), missing, pending))
    return found


def _choice(of_one_fold: Sequence[Row], axes: Sequence[str], measure: str) -> dict[str, Any]:
    return rank(of_one_fold, axes, measure)[0]["settings"]


def described(every: Sequence[Round], axes: Sequence[str], measure: str, test: Predictions) -> dict[str, Any]:
    """Returns result.json's `folds`. `test` has the first round's predictions."""
    names, people = [name for name in axes if name not in REPEATS], test.by_subject()
    each = [
        {
            "fold": row["fold"],
            "trial": row["trial"],
            "settings": {name: row[name] for name in names},
            "subjects": row["result"]["subjects"],
            f"validation_{measure}": row[f"validation_{measure}"],
            **_figures(row["result"]["test"]),
        }
        for row in every[0].winners
    ]
    whole = [own for own in every if not (own.pending or own.missing)]
    return {
        "each": each,
        "over_folds": _spreads(each),
        "over_people": _spreads([measures.measured(tally) for tally in people.values()]),
        "interval": {name: interval_of([people], name) for name in MEASURES},
        "rounds": [{"settings": own.settings, **_figures(own.score("test"))} for own in whole],
    }


def subjects_of(first: Round) -> dict[str, list[str]]:
    """Names everyone who was in each part in any fold."""
    splits = [row["result"]["subjects"] for row in first.winners]
    return {part: in_natural_order(name for split in splits for name in split[part]) for part in splits[0]}


def _figures(score: Any) -> dict[str, Any]:
    return {name: score[name] for name in ("windows", *MEASURES)}


def _spreads(figures: Sequence[dict[str, Any]]) -> dict[str, dict[str, float | None]]:
    return {
        name: dict(zip(("mean", "std"), mean_and_spread([own[name] for own in figures]), strict=True))
        for name in MEASURES
    }
