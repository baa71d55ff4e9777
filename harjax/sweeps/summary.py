"""Writes a sweep's own files: result.json, trials.csv and the report."""

import collections
import functools
import importlib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.data import SplitSettings, TargetSettings
from harjax.results import outputs, prediction_files, report, verdicts
from harjax.results.measures import TITLES
from harjax.storage import checkpoints, migrate
from harjax.storage.files import read_json, remove, write_bytes, write_csv
from harjax.sweeps import folds, headline
from harjax.sweeps.grid import Trial
from harjax.sweeps.headline import Headline
from harjax.sweeps.pictures import heat_map, search_plot
from harjax.sweeps.planning import Planner as Work
from harjax.sweeps.ranking import SCORES, Row, compared, of_pruned, rank, row_of
from harjax.sweeps.request import Request
from harjax.sweeps.search import Search

_CHOOSE_WINDOWS = {*settings.declared(TargetSettings), *settings.declared(SplitSettings), "shots", "holdout"}


def load_libraries() -> None:
    """Imports what only the summary needs, which takes a second, so that an idle core can do it beforehand."""
    for name in ("harjax.results.figures", "scipy.special"):
        importlib.import_module(name)


def _write_table(workdir: Path, rows: list[Row], axes: Sequence[str], result: dict[str, Any]) -> None:
    extra = outputs.caveat_columns(result)
    scores = [f"{part}_{measure}" for part, measure in SCORES]
    pruning = of_pruned("accuracy", result["rank_by"]) if "pruned" in result["trials"] else ()
    header = ["trial", *axes, "status", *scores, "best_epoch", "error", *pruning, *extra]
    lines = []
    for row in rows:
        own = row | {
            "caveat": " ".join(verdicts.caveats(row["result"] or {"simulated": result["simulated"]}))
        }
        lines.append(
            [settings.as_text(own[name]) if isinstance(own[name], tuple) else own[name] for name in header]
        )
    write_csv(workdir / "trials.csv", header, lines)


def _of_trials(rows: list[Row], best: str | None) -> list[str]:
    """Returns every trial's warnings, each once. One that the best trial lacks says whose it is."""
    trials: dict[str, list[str]] = {}
    for row in rows:
        for warning in row["result"].get("warnings", ()):
            trials.setdefault(warning, []).append(row["trial"])
    return [warning if best in own else f"{listing(own, 3)}: {warning}" for warning, own in trials.items()]


def _rows(work: Work, trials: Sequence[Trial], axes: Sequence[str]) -> list[Row]:
    """Adds to each row its trial, as `object`, and as `data` its people and classes."""

    @functools.cache
    def data(windows: Windows) -> tuple:
        return frozenset(np.unique(windows.subject[windows.label >= 0])), windows.schema.classes

    return [
        row_of(work.folder, trial, axes) | {"object": trial, "data": data(work.windows_of(trial.config))}
        for trial in trials
    ]


def _validation_people(rows: Iterable[Row], dropped: Iterable[dict[str, Any]]) -> set[str]:
    """Names those who validated any of the trials, where that is a part of their own."""
    by_subject = [row["result"] for row in rows if getattr(row["object"].config, "split", None) == "subject"]
    results = [*by_subject, *dropped] if by_subject else []
    return {name for result in results if result for name in result["subjects"]["validation"]}


def _dropped_rivals(workdir: Path, rows: list[Row]) -> list[dict[str, Any]]:
    """Returns the results, empty if unfinished, of the trials that ran in these folds and have left the grid since."""
    current, own_folds = {row["trial"] for row in rows}, {row.get("fold") for row in rows}
    dropped = (path.parent for path in workdir.glob("trials/*/metrics.csv"))
    return [
        migrate.read_result(folder)
        for folder in dropped
        if f"trials/{folder.name}" not in current and migrate.read_config(folder).get("fold") in own_folds
    ]


def _ranked_on(request: Request, settings_count: int, folded: bool) -> str:
    if settings_count < 2:
        return "There is one setting, so none was chosen."
    measure = TITLES[request.measure]
    if not folded:
        return f"Settings are ranked on validation {measure} alone."
    return (
        f"Settings are ranked on validation {measure}, averaged over folds whose validation people are other folds' "
        "test people. That flatters the first one's test score, so quote the pooled score, for which each fold "
        "chose on its own validation people."
    )


def _warnings(rows: list[Row], request: Request, best: str | None) -> list[str]:
    warnings = _of_trials(rows, best)
    warnings += [f"{row['trial']} failed: {row['error']}" for row in rows if row["status"] == "failed"]
    if varied := sorted(set(request.compared) & _CHOOSE_WINDOWS):
        warnings.append(
            f"Trials differ in {', '.join(varied)}, so they are not all scored on the same windows."
        )
    return warnings


def write(
    work: Work, request: Request, search: Search, head: dict[str, Any], refit: Trial | None = None
) -> dict[str, Any]:
    """Writes the sweep's files from whatever trials have ended, in any shard, and returns its result."""
    workdir, measure = work.folder, request.measure
    folded = any(getattr(trial.config, "folds", None) for trial in search.trials)
    axes = list(dict.fromkeys([*request.axes, *["fold"] * folded]))
    rows = _rows(work, search.trials, axes)
    ranking, rounds = rank(rows, axes, measure), folds.rounds(rows, axes, measure)
    counts = dict.fromkeys(["done", "failed", "pending", *["pruned"] * request.prune], 0)
    counts |= collections.Counter(row["status"] for row in rows)
    done = {row["trial"]: row for row in rows if row["status"] == "done"}
    best = ranking[0]["best_trial"] if ranking else None
    dropped = _dropped_rivals(workdir, rows)
    had_a_say = _validation_people(rows, dropped) if len(ranking) > 1 or dropped else set()
    # Each fold chooses on its own people, unless scores across folds have decided what it can choose from.
    narrowed = dropped or search.drew_by_scores or counts.get("pruned")
    if best:
        _mark_if_flattered(ranking[0], done.values(), had_a_say)
    earlier = migrate.read_result(workdir)
    if stays := counts["pending"] and _outlasts(earlier, done, bool(rounds)):
        best, shown = earlier["best_trial"], _as_it_was(earlier, bool(rounds))
    elif rounds:
        shown = headline.of_folds(work, rounds, axes, measure, had_a_say if narrowed else ())
    else:
        shown = headline.of_trial(work, done[best], had_a_say) if best else Headline({})
    result = head | {
        **verdicts.flags(key for row in rows for key in verdicts.flags(()) if row["result"].get(key)),
        "warnings": head["warnings"] + _warnings(rows, request, best) + shown.warnings,
        **request.described(),
        "trials": counts,
        "ranked_on": _ranked_on(request, len(ranking), bool(rounds)),
        "ranking": ranking,
        "best_trial": best,
        "comparison": compared(workdir, rows, ranking, measure),
        "refit": _of_refit(workdir, refit) if refit else earlier.get("refit") if stays else None,
        **shown.result,
    }
    if not (stays and result.get("test")):
        _write_predictions(workdir, shown, result)
    if best and (workdir / best / "metrics.csv").exists():  # An update of each subject has no one history.
        write_bytes(workdir / "metrics.csv", (workdir / best / "metrics.csv").read_bytes())
    _write_table(workdir, rows, axes, result)
    _write_report(work, request, outputs.write_result(workdir, result), shown)
    return read_json(workdir / "result.json")


def _outlasts(earlier: dict[str, Any], done: Collection[str], folded: bool) -> bool:
    """Whether an unfinished sweep has less to show than it had, as after `--epochs` was raised."""
    lost_its_winner = earlier.get("best_trial") and earlier["best_trial"] not in done
    return bool(lost_its_winner or (folded and earlier.get("folds")))


def _as_it_was(earlier: dict[str, Any], folded: bool) -> Headline:
    kept = {key: earlier[key] for key in (*headline.KEYS, "folds") if key in earlier}
    if folded and not earlier.get("folds"):  # An earlier release gave its best fold as the score.
        kept |= {"validation": None, "test": None, "folds": None}
    winner = earlier["best_trial"]
    return Headline(
        kept, [f"The sweep is unfinished, so its last winner, {winner}, stays until it can be ranked again."]
    )


def _mark_if_flattered(first: dict[str, Any], done: Iterable[Row], had_a_say: set[str]) -> None:
    """Marks the test score of the ranking's first entry, if it is of people whose scores put it first."""
    scores = [row["result"]["test"] for row in done if first["settings"].items() <= row.items()]
    tested = {name for score in scores if score for name in score["per_subject"]}
    first["test"]["met"] = verdicts.also_validated_on(first["test"]["met"], tested & had_a_say)


def _of_refit(workdir: Path, refit: Trial) -> dict[str, Any]:
    own = migrate.read_result(workdir / refit.folder)
    return {"folder": refit.folder.as_posix(), "subjects": own["subjects"], "test": own["test"]}


def _write_predictions(workdir: Path, shown: Headline, result: dict[str, Any]) -> None:
    for part, name in prediction_files.NAMES.items():
        if part in shown.predictions:
            prediction_files.write(workdir, part, shown.predictions[part], result, shown.fold.get(part))
        else:
            remove(workdir / name)


def _write_report(work: Work, request: Request, result: dict[str, Any], shown: Headline) -> None:
    best, ranking = result["best_trial"], result["ranking"]
    found = checkpoints.latest(work.folder / best) if best else None
    # Folds test on everyone, and their validation windows would count again.
    traced = {part: own for part, own in shown.predictions.items() if part == "test" or not shown.fold}
    report.write(
        work.folder,
        "sweep",
        result,
        work.config,
        found.histories if found else None,
        shown.windows,
        traced,
        axes=list(request.space),
        heat_map=heat_map(ranking, request.grid, request.measure),
        search_plot=search_plot(ranking, request),
    )
