"""Writes a sweep's own files from its trials' folders: result.json, trials.csv, the predictions and the report."""

import collections
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from datasets_builders.reading.names import listing
from harjax.config import settings
from harjax.config.data import SplitSettings, TargetSettings
from harjax.results import outputs, prediction_files, report, verdicts
from harjax.results.measures import TITLES
from harjax.storage import checkpoints, migrate
from harjax.storage.files import read_json, remove, write_bytes, write_csv
from harjax.sweeps import comparison, folds, headline, pictures, ranking
from harjax.sweeps.grid import Trial
from harjax.sweeps.headline import Headline
from harjax.sweeps.outcomes import Row, outcome
from harjax.sweeps.planning import Planner
from harjax.sweeps.request import Request
from harjax.sweeps.search import Search
from harjax.sweeps.space import as_scalar

_CHOOSE_WINDOWS = {*settings.declared(TargetSettings), *settings.declared(SplitSettings), "shots", "holdout"}


def load_libraries() -> None:
    """Imports what only the summary needs, which takes a second, so that an idle core can do it beforehand."""
    for name in ("harjax.results.figures", "scipy.special"):
        importlib.import_module(name)


def write(
    planner: Planner, request: Request, search: Search, head: dict[str, Any], refit: Trial | None = None
) -> dict[str, Any]:
    """Writes the sweep's files from whatever trials have ended, in any shard, and returns its result."""
    workdir, measure = planner.folder, request.measure
    rows = [Row(trial, *outcome(workdir, trial)) for trial in search.trials]
    axes = list(dict.fromkeys([*request.axes, *["fold"] * any(row.value("folds") for row in rows)]))
    labels = {row.name: f"{row.trial.label} ({row.name})".strip() for row in rows}
    counts = dict.fromkeys(["done", "failed", "pending", *["pruned"] * request.prune], 0)
    counts |= collections.Counter(row.status for row in rows)
    done = {row.name: row for row in rows if row.status == "done"}

    ranked, rounds = ranking.rank(rows, request.space, measure), folds.find_rounds(request, rows)
    entries = [ranking.describe(setting, measure) for setting in ranked]
    dropped = _dropped_results(workdir, rows)
    selection_subjects = _validation_subjects(rows, dropped) if len(ranked) > 1 or dropped else set()
    best: Any = entries[0]["best_trial"] if entries else None
    if best:
        entries[0]["test"]["met"] = ranking.subjects_met(ranked[0].rows, selection_subjects)

    # While trials are pending, as after `--epochs` was raised, the sweep may have less to show than it had.
    earlier = migrate.read_result(workdir)
    lost_its_winner = earlier.get("best_trial") not in (None, *done)
    if keeps_earlier := counts["pending"] and (lost_its_winner or (rounds and earlier.get("folds"))):
        best = earlier["best_trial"]
        shown = headline.of_earlier(earlier, labels.get(best, best), bool(rounds))
    elif rounds:
        # Each fold chooses on its own people, unless scores across folds have decided what it can choose from.
        narrowed = dropped or search.drew_by_scores or counts.get("pruned")
        shown = headline.of_folds(request, rounds, selection_subjects if narrowed else ())
    else:
        shown = headline.of_trials([done[best]], selection_subjects) if best else Headline({}, [])

    result = head | {
        **verdicts.flags(key for row in rows for key in verdicts.flags(()) if row.record.get(key)),
        "warnings": head["warnings"] + _warnings(rows, request, labels, best) + shown.warnings,
        **request.described(),
        "trials": counts,
        "ranked_on": _ranked_on(measure, len(ranked), bool(rounds)),
        "ranking": entries,
        "best_trial": best,
        "comparison": comparison.compare(workdir, ranked, measure),
        "refit": _describe_refit(workdir, refit)
        if refit
        else earlier.get("refit")
        if keeps_earlier
        else None,
        **shown.result,
    }
    for part in prediction_files.PARTS:
        if part in shown.predictions:
            prediction_files.write(workdir, part, shown.predictions[part], result, shown.fold.get(part))
        elif not result.get("test") or not keeps_earlier:
            remove(workdir / prediction_files.NAMES[part])
    if best and (history := workdir / best / "metrics.csv").exists():  # A per-subject fine-tune has none.
        write_bytes(workdir / "metrics.csv", history.read_bytes())
    search.export()
    _write_table(workdir, rows, axes, result)
    _write_report(planner, request, outputs.write_result(workdir, result), shown, labels.get(best, best))
    return read_json(workdir / "result.json")


def _dropped_results(workdir: Path, rows: list[Row]) -> list[dict[str, Any]]:
    """Returns the results, empty if unfinished, of the trials that ran in these folds and have left the grid since."""
    current, current_folds = {row.trial.folder.name for row in rows}, {row.value("fold") for row in rows}
    return [
        migrate.read_result(folder)
        for folder in workdir.glob("trials/*")
        if folder.name not in current
        and (folder / "metrics.csv").exists()
        and migrate.read_config(folder).get("fold") in current_folds
    ]


def _validation_subjects(rows: list[Row], dropped: list[dict[str, Any]]) -> set[str]:
    """Returns everyone who validated any trial, if the data is split by subject."""
    by_subject = [row.record for row in rows if row.value("split") == "subject"]
    records = by_subject and by_subject + dropped
    return {name for record in records if "subjects" in record for name in record["subjects"]["validation"]}


def _ranked_on(measure: str, setting_count: int, several_folds: bool) -> str:
    if setting_count < 2:
        return "There is one setting, so none was chosen."
    if not several_folds:
        return f"Settings are ranked on validation {TITLES[measure]} alone."
    return (
        f"Settings are ranked on validation {TITLES[measure]}, averaged over folds whose validation people are other "
        "folds' test people. That flatters the first one's test score, so quote the pooled score, for which each fold "
        "chose on its own validation people."
    )


def _warnings(rows: list[Row], request: Request, labels: dict[str, str], best: str | None) -> list[str]:
    """Returns every trial's warnings, each once. One that the best trial lacks says which trials have it."""
    trials_with = collections.defaultdict(list)
    for row in rows:
        for warning in row.record.get("warnings", ()):
            trials_with[warning].append(row.name)
    warnings = [
        warning if best in names else f"{listing([labels[name] for name in names], 3)}: {warning}"
        for warning, names in trials_with.items()
    ]
    warnings += [
        f"{labels[row.name]} failed: {row.record['error']}" for row in rows if row.status == "failed"
    ]
    if varied := sorted(_CHOOSE_WINDOWS.intersection(request.compared)):
        warnings.append(
            f"Trials differ in {', '.join(varied)}, so they are not all scored on the same windows."
        )
    return warnings


def _describe_refit(workdir: Path, refit: Trial) -> dict[str, Any]:
    result = migrate.read_result(workdir / refit.folder)
    return {"folder": refit.folder.as_posix(), "subjects": result["subjects"], "test": result["test"]}


def _write_table(workdir: Path, rows: list[Row], axes: Sequence[str], result: dict[str, Any]) -> None:
    pruning = ranking.pruning_keys("accuracy", result["rank_by"]) if "pruned" in result["trials"] else ()
    recorded, caveat = ["best_epoch", "error", *pruning], outputs.caveat_columns(result)
    lines = [
        [
            row.name,
            *map(as_scalar, row.trial.point(axes).values()),
            row.status,
            *(row.score(*score) for score in ranking.SCORES.values()),
            *map(row.record.get, recorded),
            *(" ".join(verdicts.caveats({"simulated": result["simulated"]} | row.record)) for _ in caveat),
        ]
        for row in rows
    ]
    write_csv(workdir / "trials.csv", ["trial", *axes, "status", *ranking.SCORES, *recorded, *caveat], lines)


def _write_report(
    planner: Planner, request: Request, result: dict[str, Any], shown: Headline, best_label: str | None
) -> None:
    checkpoint = checkpoints.latest(planner.folder / result["best_trial"]) if best_label else None
    # Folds test on everyone, so their validation windows would count twice among the errors.
    traced = {part: shown.predictions[part] for part in shown.predictions if part == "test" or not shown.fold}
    report.write(
        planner.folder,
        "sweep",
        result,
        planner.config,
        checkpoint.histories if checkpoint else None,
        shown.windows,
        traced,
        axes=list(request.space),
        best_label=best_label,
        heat_maps=pictures.heat_maps(result["ranking"], request),
        search_plot=pictures.search_plot(result["ranking"], request),
    )
