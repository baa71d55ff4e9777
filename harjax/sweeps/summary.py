"""Writes a sweep's own files: result.json, trials.csv and the report."""

import collections
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.config import Config, settings
from harjax.config.data import DataSettings, SplitSettings
from harjax.results import outputs, report
from harjax.storage import opening
from harjax.storage.files import read_json, write_bytes, write_csv
from harjax.sweeps.grid import REPEATS, Trial
from harjax.sweeps.pictures import heat_map, search_plot
from harjax.sweeps.ranking import OF_PRUNED, SCORES, compared, rank, row_of
from harjax.sweeps.request import Request


def load_libraries() -> None:
    """Imports what only the summary needs, which takes a second, so that an idle core can do it beforehand."""
    for name in ("harjax.results.figures", "scipy.special"):
        importlib.import_module(name)


def _write_table(
    workdir: Path, rows: list[dict[str, Any]], axes: Sequence[str], result: dict[str, Any]
) -> None:
    extra = outputs.caveat_columns(result)
    scores = [f"{part}_{measure}" for part, measure in SCORES]
    pruning = OF_PRUNED if "pruned" in result["trials"] else ()
    header = ["trial", *axes, "status", *scores, "best_epoch", "error", *pruning, *extra]
    cells = ([(row | extra)[name] for name in header] for row in rows)
    text = ([settings.as_text(cell) if isinstance(cell, tuple) else cell for cell in row] for row in cells)
    write_csv(workdir / "trials.csv", header, text)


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
    rows = [row_of(workdir, trial, axes) for trial in trials]
    ranking = rank(rows, axes)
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
        "comparison": compared(rows, ranking),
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
        histories = opening.find(workdir / best).histories
    _write_table(workdir, rows, axes, result)
    outputs.write_result(workdir, result)
    pictures = {"heat_map": heat_map(ranking, request.grid), "search_plot": search_plot(ranking, request)}
    report.write(workdir, "sweep", result, config, histories, axes=list(request.space), **pictures)
    return read_json(workdir / "result.json")
