"""Gathers a sweep's trials from disk into its ranking, trials.csv and report."""

import collections
import importlib
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.config import Config, settings
from harjax.config.data import DataSettings, SplitSettings
from harjax.results import outputs, report
from harjax.storage import checkpoints
from harjax.storage.files import read_json, write_bytes, write_csv
from harjax.sweeps import comparison
from harjax.sweeps.grid import REPEATS, Grid, Trial
from harjax.sweeps.outcomes import outcome
from harjax.sweeps.request import Request
from harjax.sweeps.space import Range

_OF_PRUNED = ("pruned_after_epoch", "best_validation_accuracy")
_SCORES = [(part, measure) for measure in ("accuracy", "macro_f1") for part in ("validation", "test")]


def load_libraries() -> None:
    """Imports what only the summary needs, which takes a second, so that an idle core can do it beforehand."""
    for name in ("harjax.results.figures", "scipy.special"):
        importlib.import_module(name)


def _row(workdir: Path, trial: Trial, axes: Sequence[str]) -> dict[str, Any]:
    """Returns a trial's cells of trials.csv, and its scores `per_subject`."""
    status, found = outcome(workdir, trial)
    scores = {f"{part}_{measure}": (found.get(part) or {}).get(measure) for part, measure in _SCORES}
    return {
        "trial": trial.folder.as_posix(),
        **trial.point(axes),
        "status": status,
        **scores,
        "best_epoch": found.get("best_epoch"),
        "error": found.get("error"),
        **{name: found.get(name) for name in _OF_PRUNED},
        "per_subject": {
            part: found[part]["per_subject"] for part in ("validation", "test") if found.get(part)
        },
    }


def _by_setting(rows: list[dict[str, Any]], names: Sequence[str]) -> dict[tuple, list[dict[str, Any]]]:
    repeats: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        repeats.setdefault(tuple(row[name] for name in names), []).append(row)
    return repeats


def _rank(rows: list[dict[str, Any]], axes: Sequence[str]) -> list[dict[str, Any]]:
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
        for key in (f"{part}_{measure}" for part, measure in _SCORES):
            scores = [row[key] for row in done if row[key] is not None]
            entry[key] = statistics.fmean(scores) if scores else None
            entry[f"{key}_std"] = statistics.stdev(scores) if len(scores) > 1 else None
        entry["best_trial"] = max(done, key=lambda row: row["validation_accuracy"])["trial"] if done else None
        if pruned := [row for row in own if row["status"] == "pruned"]:
            entry |= {name: pruned[0][name] for name in _OF_PRUNED}
        ranking.append(entry)
    # A mean over only the repeats that survived, or over the easy folds so far, is not comparable.
    return sorted(
        ranking,
        key=lambda entry: (
            entry["done"] < entry["trials"],
            -(entry["validation_accuracy"] or -1),
            *(-(entry.get(name) or 0) for name in _OF_PRUNED),
        ),
    )


def _comparison(rows: list[dict[str, Any]], ranking: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Compares the settings that have all their repeats."""
    finished = [entry["settings"] for entry in ranking if entry["done"] == entry["trials"]]
    if not finished:
        return None
    repeats = _by_setting(rows, list(finished[0]))

    def scores(setting: dict[str, Any], part: str) -> comparison.Repeats:
        own = (row["per_subject"] for row in repeats[tuple(setting.values())])
        return [parts[part] for parts in own if part in parts]

    found = comparison.compare(
        finished, [scores(own, "validation") for own in finished], scores(finished[0], "test")
    )
    return found | {"verdict": comparison.verdict(found)}


def _search_plot(ranking: list[dict[str, Any]], request: Request) -> bytes | None:
    if not (request.budget and any(entry["done"] for entry in ranking)):
        return None
    from harjax.results import figures  # Matplotlib takes a second to import.

    scales = {
        name: ("log" if axis.log else "linear") if isinstance(axis, Range) else "choices"
        for name, axis in request.space.items()
    }
    finished = [(e["settings"], e["validation_accuracy"]) for e in ranking if e["done"]]
    pruned = [(e["settings"], score) for e in ranking if (score := e.get("best_validation_accuracy"))]
    return figures.search(scales, finished, pruned)


def _write_table(
    workdir: Path, rows: list[dict[str, Any]], axes: Sequence[str], result: dict[str, Any]
) -> None:
    extra = outputs.caveat_columns(result)
    scores = [f"{part}_{measure}" for part, measure in _SCORES]
    pruning = _OF_PRUNED if "pruned" in result["trials"] else ()
    header = ["trial", *axes, "status", *scores, "best_epoch", "error", *pruning, *extra]
    cells = ([(row | extra)[name] for name in header] for row in rows)
    text = ([settings.as_text(cell) if isinstance(cell, tuple) else cell for cell in row] for row in cells)
    write_csv(workdir / "trials.csv", header, text)


def _heat_map(ranking: list[dict[str, Any]], grid: Grid) -> dict[str, Any] | None:
    axes = sorted(
        (name for name in grid if name not in REPEATS), key=lambda name: (name != "layers", name != "units")
    )
    scored = [entry for entry in ranking if entry["done"]]
    if len(axes) < 2 or not scored:
        return None
    down, across = axes[:2]
    cells = {(e["settings"][down], e["settings"][across]): e["validation_accuracy"] for e in reversed(scored)}
    low, high = min(cells.values()), max(cells.values())

    pruned = {(e["settings"][down], e["settings"][across]) for e in ranking if "pruned_after_epoch" in e}

    def cell(*key: Any) -> tuple[float | None, float, bool]:
        """Returns the accuracy, the depth of its shade, and whether pruning left the cell empty."""
        if key not in cells:
            return None, 0, key in pruned
        return cells[key], 0.12 + 0.88 * (cells[key] - low) / (high - low or 1), False

    rows = [(value, [cell(value, other) for other in grid[across]]) for value in grid[down]]
    return {"down": down, "across": across, "columns": grid[across], "rows": rows}


def write(
    workdir: Path,
    config: Config,
    request: Request,
    trials: Sequence[Trial],
    head: dict[str, Any],
    refit: Trial | None = None,
) -> dict[str, Any]:
    """Writes the sweep's files from whatever trials have ended, in any shard, and returns its result."""
    axes = list(
        dict.fromkeys([*request.axes, *(["fold"] if any(trial.config.folds for trial in trials) else [])])
    )
    rows = [_row(workdir, trial, axes) for trial in trials]
    ranking = _rank(rows, axes)
    counts = dict.fromkeys(["done", "failed", "pending", *["pruned"] * request.prune], 0)
    counts |= collections.Counter(row["status"] for row in rows)
    warnings = outputs.caveat_warnings(head)
    warnings += [f"{row['trial']} failed: {row['error']}" for row in rows if row["status"] == "failed"]
    if varied := sorted(
        set(request.axes)
        & {*settings.declared(DataSettings), *settings.declared(SplitSettings)} - set(REPEATS)
    ):
        warnings.append(
            f"Trials differ in {', '.join(varied)}, so they are not all scored on the same windows."
        )
    best = ranking[0]["best_trial"] if ranking else None
    result = head | {
        "warnings": warnings,
        **request.described(),
        "trials": counts,
        "ranking": ranking,
        "best_trial": best,
        "comparison": _comparison(rows, ranking),
        "refit": None,
    }
    if refit:
        own = read_json(workdir / refit.folder / "result.json")
        result["refit"] = {
            "folder": refit.folder.as_posix(),
            "subjects": own["subjects"],
            "test": own["test"],
        }
    histories = None
    if best:
        own = read_json(workdir / best / "result.json")
        result |= {key: own[key] for key in ("classes", "notes", "subjects", "validation", "test")}
        warnings += [warning for warning in own["warnings"] if warning not in warnings]
        for name in ("predictions.csv", "metrics.csv"):
            write_bytes(workdir / name, (workdir / best / name).read_bytes())
        histories = checkpoints.find(workdir / best).histories
    _write_table(workdir, rows, axes, result)
    outputs.write_result(workdir, result)
    pictures = {"heat_map": _heat_map(ranking, request.grid), "search_plot": _search_plot(ranking, request)}
    report.write(workdir, "sweep", result, config, histories, axes=list(request.space), **pictures)
    return read_json(workdir / "result.json")
