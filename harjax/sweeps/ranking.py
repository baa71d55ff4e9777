"""Ranks a sweep's settings on validation, from what its trials have written."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.results import verdicts
from harjax.sweeps import comparison
from harjax.sweeps.grid import REPEATS, Trial
from harjax.sweeps.outcomes import outcome

OF_PRUNED = ("pruned_after_epoch", "best_validation_accuracy")
SCORES = [(part, measure) for measure in ("accuracy", "macro_f1") for part in ("validation", "test")]


def row_of(workdir: Path, trial: Trial, axes: Sequence[str]) -> dict[str, Any]:
    """Returns a trial's cells of trials.csv, and its `result`."""
    status, found = outcome(workdir, trial)
    scores = {f"{part}_{measure}": (found.get(part) or {}).get(measure) for part, measure in SCORES}
    return {
        "trial": trial.folder.as_posix(),
        **trial.point(axes),
        "status": status,
        **scores,
        "best_epoch": found.get("best_epoch"),
        "error": found.get("error"),
        **{name: found.get(name) for name in OF_PRUNED},
        "result": found if status == "done" else {},
    }


def _by_setting(rows: list[dict[str, Any]], names: Sequence[str]) -> dict[tuple, list[dict[str, Any]]]:
    repeats: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        repeats.setdefault(tuple(row[name] for name in names), []).append(row)
    return repeats


def rank(rows: list[dict[str, Any]], axes: Sequence[str]) -> list[dict[str, Any]]:
    """Averages over repeats, and sorts by validation accuracy. Test scores have no say."""
    names = [name for name in axes if name not in REPEATS]
    ranking = []
    for values, own in _by_setting(rows, names).items():
        done = [row for row in own if row["status"] == "done"]
        entry: dict[str, Any] = {
            "settings": dict(zip(names, values, strict=True)),
            "trials": len(own),
            "done": len(done),
        }
        for key in (f"{part}_{measure}" for part, measure in SCORES):
            scores = [row[key] for row in done if row[key] is not None]
            entry[key] = statistics.fmean(scores) if scores else None
            entry[f"{key}_std"] = statistics.stdev(scores) if len(scores) > 1 else None
        for part in ("validation", "test"):
            entry[part] = {"met": verdicts.merged([row["result"] for row in done], part)}
        entry["best_trial"] = max(done, key=lambda row: row["validation_accuracy"])["trial"] if done else None
        if pruned := [row for row in own if row["status"] == "pruned"]:
            entry |= {name: pruned[0][name] for name in OF_PRUNED}
        ranking.append(entry)
    # A mean over only the repeats that survived, or over the easy folds so far, is not comparable.
    return sorted(
        ranking,
        key=lambda entry: (
            entry["done"] < entry["trials"],
            -(entry["validation_accuracy"] or -1),
            *(-(entry.get(name) or 0) for name in OF_PRUNED),
        ),
    )


def compared(rows: list[dict[str, Any]], ranking: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Compares the settings that have all their repeats."""
    finished = [entry["settings"] for entry in ranking if entry["done"] == entry["trials"]]
    if not finished:
        return None
    repeats = _by_setting(rows, list(finished[0]))

    def scores(setting: dict[str, Any], part: str) -> comparison.Repeats:
        results = (row["result"] for row in repeats[tuple(setting.values())])
        return [result[part]["per_subject"] for result in results if result.get(part)]

    found = comparison.compare(
        finished, [scores(own, "validation") for own in finished], scores(finished[0], "test")
    )
    return found | {"verdict": comparison.verdict(found)}
