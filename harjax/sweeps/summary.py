"""Writes a sweep's own files: result.json, trials.csv and the report."""

import collections
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from datasets_builders.reading.names import listing
from harjax.config import Config, settings
from harjax.config.data import SplitSettings, TargetSettings
from harjax.results import outputs, report, verdicts
from harjax.storage import checkpoints
from harjax.storage.files import read_json, read_json_if_any, write_bytes, write_csv
from harjax.sweeps.grid import REPEATS, Trial
from harjax.sweeps.pictures import heat_map, search_plot
from harjax.sweeps.ranking import OF_PRUNED, SCORES, compared, rank, row_of
from harjax.sweeps.request import Request

_CHOOSE_WINDOWS = {*settings.declared(TargetSettings), *settings.declared(SplitSettings), "shots", "holdout"}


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
    lines = []
    for row in rows:
        own = row | {
            "caveat": " ".join(verdicts.caveats(row["result"] or {"simulated": result["simulated"]}))
        }
        lines.append(
            [settings.as_text(own[name]) if isinstance(own[name], tuple) else own[name] for name in header]
        )
    write_csv(workdir / "trials.csv", header, lines)


def _of_trials(rows: list[dict[str, Any]], best: str | None) -> list[str]:
    """Returns every trial's warnings, each once. One that the best trial lacks says whose it is."""
    trials: dict[str, list[str]] = {}
    for row in rows:
        for warning in row["result"].get("warnings", ()):
            trials.setdefault(warning, []).append(row["trial"])
    return [warning if best in own else f"{listing(own, 3)}: {warning}" for warning, own in trials.items()]


def write(
    workdir: Path,
    config: Config,
    request: Request,
    trials: Sequence[Trial],
    head: dict[str, Any],
    refit: Trial | None = None,
) -> dict[str, Any]:
    """Writes the sweep's files from whatever trials have ended, in any shard, and returns its result."""
    folded = any(getattr(trial.config, "folds", None) for trial in trials)
    axes = list(dict.fromkeys([*request.axes, *["fold"] * folded]))
    rows = [row_of(workdir, trial, axes) for trial in trials]
    ranking = rank(rows, axes)
    counts = dict.fromkeys(["done", "failed", "pending", *["pruned"] * request.prune], 0)
    counts |= collections.Counter(row["status"] for row in rows)
    best = ranking[0]["best_trial"] if ranking else None
    warnings = head["warnings"] + _of_trials(rows, best)
    warnings += [f"{row['trial']} failed: {row['error']}" for row in rows if row["status"] == "failed"]
    if varied := sorted(set(request.axes) & _CHOOSE_WINDOWS - set(REPEATS)):
        warnings.append(
            f"Trials differ in {', '.join(varied)}, so they are not all scored on the same windows."
        )
    earlier = read_json_if_any(workdir / "result.json") or {}
    done = {row["trial"] for row in rows if row["status"] == "done"}
    stays = counts["pending"] and earlier.get("best_trial") and earlier["best_trial"] not in done
    if stays:
        best = earlier["best_trial"]
        warnings.append(
            f"The sweep is unfinished, so its last winner, {best}, stays until it can be ranked again."
        )
    result = head | {
        **verdicts.flags(key for row in rows for key in verdicts.flags(()) if row["result"].get(key)),
        "warnings": warnings,
        **request.described(),
        "trials": counts,
        "ranking": ranking,
        "best_trial": best,
        "comparison": compared(rows, ranking),
        "refit": earlier.get("refit") if stays else None,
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
        for name in ("predictions.csv", "metrics.csv"):
            if (workdir / best / name).exists():  # An update of each subject has no one history.
                write_bytes(workdir / name, (workdir / best / name).read_bytes())
        histories = found.histories if (found := checkpoints.latest(workdir / best)) else None
    _write_table(workdir, rows, axes, result)
    result = outputs.write_result(workdir, result)
    pictures = {"heat_map": heat_map(ranking, request.grid), "search_plot": search_plot(ranking, request)}
    report.write(
        workdir, "sweep", result, config, histories, None, None, axes=list(request.space), **pictures
    )
    return read_json(workdir / "result.json")
