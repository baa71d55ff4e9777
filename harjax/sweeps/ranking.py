"""Ranks a sweep's settings on validation, from what its trials have written."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.results import prediction_files, verdicts
from harjax.results.measures import MEASURES, Tally
from harjax.sweeps import comparison
from harjax.sweeps.grid import REPEATS, Trial
from harjax.sweeps.outcomes import outcome

PARTS = ("validation", "test")
SCORES = [(part, measure) for measure in MEASURES for part in PARTS]
# A trial's cells of trials.csv, and its `result`.
Row = dict[str, Any]


def of_pruned(*measures: str) -> list[str]:
    """Names what is known of a pruned trial."""
    return ["pruned_after_epoch", *dict.fromkeys(f"best_validation_{measure}" for measure in measures)]


def row_of(workdir: Path, trial: Trial, axes: Sequence[str]) -> Row:
    status, found = outcome(workdir, trial)
    scores = {f"{part}_{measure}": (found.get(part) or {}).get(measure) for part, measure in SCORES}
    return {
        "trial": trial.folder.as_posix(),
        **trial.point(axes),
        "status": status,
        **scores,
        "best_epoch": found.get("best_epoch"),
        "error": found.get("error"),
        **{name: found.get(name) for name in of_pruned(*MEASURES)},
        "result": found if status == "done" else {},
    }


def grouped(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple, list[Row]]:
    """Groups rows by their values of some settings, in the order in which those first come."""
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups


def mean_and_spread(scores: Sequence[float]) -> tuple[float | None, float | None]:
    """Returns the mean and the standard deviation, where there are enough scores for each."""
    return statistics.fmean(scores) if scores else None, statistics.stdev(scores) if len(scores) > 1 else None


def rank(rows: Sequence[Row], axes: Sequence[str], measure: str = "accuracy") -> list[dict[str, Any]]:
    """Averages over repeats, and sorts by a measure of validation. Test scores have no say."""
    names, merit = [name for name in axes if name not in REPEATS], f"validation_{measure}"
    ranking = []
    for values, own in grouped(rows, names).items():
        done = [row for row in own if row["status"] == "done"]
        entry: dict[str, Any] = {
            "settings": dict(zip(names, values, strict=True)),
            "trials": len(own),
            "done": len(done),
        }
        for key in map("_".join, SCORES):
            entry[key], entry[f"{key}_std"] = mean_and_spread(
                [row[key] for row in done if row[key] is not None]
            )
        for part in PARTS:
            entry[part] = {"met": verdicts.merged([row["result"] for row in done], part)}
        entry["best_trial"] = max(done, key=lambda row: row[merit] or 0)["trial"] if done else None
        if pruned := [row for row in own if row["status"] == "pruned"]:
            entry |= {name: pruned[0][name] for name in of_pruned("accuracy", measure)}
        ranking.append(entry)
    # A mean over only the repeats that survived, or over the easy folds so far, is not comparable.
    return sorted(
        ranking,
        key=lambda entry: (
            entry["done"] < entry["trials"],
            not entry["done"],
            *(-(entry.get(name) or 0) for name in (merit, *of_pruned(measure))),
        ),
    )


def compared(
    workdir: Path, rows: Sequence[Row], ranking: list[dict[str, Any]], measure: str
) -> dict[str, Any] | None:
    """Compares the settings that have all their repeats."""
    finished = [entry["settings"] for entry in ranking if entry["done"] == entry["trials"]]
    if not finished:
        return None
    repeats = grouped(rows, list(finished[0]))

    def tallies(setting: dict[str, Any], part: str) -> list[dict[str, Tally]]:
        scored = (row for row in repeats[tuple(setting.values())] if row["result"].get(part))
        return [_tallies(workdir, row, part, measure) for row in scored]

    validation, test = [tallies(own, "validation") for own in finished], tallies(finished[0], "test")
    if not all(people for own in (*validation, test) for people in own):
        return None  # An earlier release kept no validation predictions.
    found = comparison.compare(finished, validation, test, measure)
    return found | {"verdict": comparison.verdict(found)}


def _tallies(workdir: Path, row: Row, part: str, measure: str) -> dict[str, Tally]:
    if measure == "accuracy":
        return comparison.tallies_for_accuracy(row["result"][part]["per_subject"])
    predictions = prediction_files.read(workdir / row["trial"], part)
    return predictions.by_subject() if predictions else {}
