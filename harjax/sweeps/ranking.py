"""Groups a sweep's trials by their settings, and ranks the settings on validation."""

import dataclasses
import statistics
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any

from harjax.results import verdicts
from harjax.results.measures import MEASURES
from harjax.sweeps.grid import Point
from harjax.sweeps.outcomes import Row

PARTS = ("validation", "test")
# The score columns of trials.csv and of the ranking, each with its part and its metric.
SCORES = {f"{part}_{measure}": (part, measure) for measure in MEASURES for part in PARTS}


@dataclasses.dataclass
class Setting:
    """The trials that share some values. In a ranking, they differ only in seed, split seed and fold."""

    point: Point
    rows: list[Row]

    def with_status(self, status: str) -> list[Row]:
        return [row for row in self.rows if row.status == status]

    @property
    def done(self) -> list[Row]:
        return self.with_status("done")

    @property
    def complete(self) -> bool:
        return self.done == self.rows

    @property
    def pruned(self) -> dict[str, Any]:
        """How far its first pruned trial came. It is empty if none was pruned."""
        return next((row.record for row in self.with_status("pruned")), {})

    def scores(self, part: str, measure: str) -> list[float]:
        return [score for row in self.rows if (score := row.score(part, measure)) is not None]


def group(
    rows: Iterable[Row], names: Collection[str], also_by: Callable[[Row], Hashable] = lambda row: None
) -> list[Setting]:
    """Groups trials by their values of some settings, in order of first appearance."""
    settings: dict[tuple, Setting] = {}
    for row in rows:
        point = row.trial.point(names)
        settings.setdefault((*point.values(), also_by(row)), Setting(point, [])).rows.append(row)
    return list(settings.values())


def rank(rows: Iterable[Row], names: Collection[str], measure: str) -> list[Setting]:
    """Sorts settings by their mean validation score, and the pruned ones by how far they came.

    A setting with a repeat missing comes after the complete ones, since its mean is not comparable.
    """

    def merit(setting: Setting) -> tuple:
        reached = (setting.pruned.get(key) or 0 for key in pruning_keys(measure))
        return setting.complete, statistics.fmean(setting.scores("validation", measure) or [-1]), *reached

    return sorted(group(rows, names), key=merit, reverse=True)


def pruning_keys(*measures: str) -> list[str]:
    """Returns the keys of pruned.json that say how far a trial came."""
    return ["pruned_after_epoch", *dict.fromkeys(f"best_validation_{measure}" for measure in measures)]


def mean_and_std(scores: Sequence[float]) -> tuple[float | None, float | None]:
    """Returns the mean and the standard deviation, or None where there are too few scores."""
    return statistics.fmean(scores) if scores else None, statistics.stdev(scores) if len(scores) > 1 else None


def subjects_met(rows: Iterable[Row], selection_subjects: Iterable[str]) -> verdicts.Met:
    """Returns the `met` of some trials' joint test score, if the scores of `selection_subjects` chose them."""
    records = [row.record for row in rows if row.record.get("test")]
    tested = {name for record in records for name in record["test"]["per_subject"]}
    return verdicts.also_validated_on(
        verdicts.merged(records, "test"), tested.intersection(selection_subjects)
    )


def describe(setting: Setting, measure: str) -> dict[str, Any]:
    """Returns a setting's entry in the `ranking` of result.json."""
    done = setting.done
    entry: dict[str, Any] = {"settings": setting.point, "trials": len(setting.rows), "done": len(done)}
    for key, score in SCORES.items():
        entry[key], entry[f"{key}_std"] = mean_and_std(setting.scores(*score))
    for part in PARTS:
        entry[part] = {"met": verdicts.merged([row.record for row in done], part)}
    entry["best_trial"] = (
        max(done, key=lambda row: row.score("validation", measure) or 0).name if done else None
    )
    return entry | setting.pruned
