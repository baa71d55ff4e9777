"""Gathers a sweep's trials from disk into its ranking, trials.csv and report."""

import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.config import Config, settings
from harjax.config.data import DataSettings, SplitSettings
from harjax.results import outputs, report
from harjax.storage import checkpoints
from harjax.storage.files import check_format, read_json, write_bytes, write_csv
from harjax.sweeps.grid import REPEATS, Grid, Trial

FAILURE = "failure.json"
_SCORES = [(part, measure) for measure in ("accuracy", "macro_f1") for part in ("validation", "test")]


def outcome(workdir: Path, trial: Trial) -> tuple[str, dict[str, Any]]:
    """Returns `done` and the result, `failed` and the cause, or `pending`."""
    folder = workdir / trial.folder
    if (folder / "result.json").exists():
        result = read_json(folder / "result.json")
        check_format(folder, result["format_version"], outputs.FORMAT_VERSION)
        if result.get("epochs") == trial.config.epochs:
            return "done", result
    return ("failed", read_json(folder / FAILURE)) if (folder / FAILURE).exists() else ("pending", {})


def _row(workdir: Path, trial: Trial, axes: Sequence[str]) -> dict[str, Any]:
    status, found = outcome(workdir, trial)
    scores = {f"{part}_{measure}": (found.get(part) or {}).get(measure) for part, measure in _SCORES}
    return {
        "trial": trial.folder.as_posix(),
        **trial.point(axes),
        "status": status,
        **scores,
        "best_epoch": found.get("best_epoch"),
        "error": found.get("error"),
    }


def _rank(rows: list[dict[str, Any]], axes: Sequence[str]) -> list[dict[str, Any]]:
    """Averages over repeats, and sorts by validation accuracy. Test scores have no say."""
    names = [name for name in axes if name not in REPEATS]
    repeats: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        repeats.setdefault(tuple(row[name] for name in names), []).append(row)
    ranking = []
    for values, own in repeats.items():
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
        ranking.append(entry)
    # A mean over only the repeats that survived, or over the easy folds so far, is not comparable.
    return sorted(
        ranking, key=lambda entry: (entry["done"] < entry["trials"], -(entry["validation_accuracy"] or -1))
    )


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

    def cell(*key: Any) -> tuple[float | None, float]:
        return (
            (cells[key], 0.12 + 0.88 * (cells[key] - low) / (high - low or 1)) if key in cells else (None, 0)
        )

    rows = [(value, [cell(value, other) for other in grid[across]]) for value in grid[down]]
    return {"down": down, "across": across, "columns": grid[across], "rows": rows}


def write(
    workdir: Path,
    config: Config,
    grid: Grid,
    trials: Sequence[Trial],
    head: dict[str, Any],
    refit: Trial | None = None,
) -> dict[str, Any]:
    """Writes the sweep's files from whatever trials have ended, in any shard, and returns its result."""
    axes = list(dict.fromkeys([*grid, *(["fold"] if any(trial.config.folds for trial in trials) else [])]))
    rows = [_row(workdir, trial, axes) for trial in trials]
    ranking = _rank(rows, axes)
    counts = {
        status: sum(row["status"] == status for row in rows) for status in ("done", "failed", "pending")
    }
    warnings = outputs.caveat_warnings(head)
    warnings += [f"{row['trial']} failed: {row['error']}" for row in rows if row["status"] == "failed"]
    if varied := sorted(
        set(grid) & {*settings.declared(DataSettings), *settings.declared(SplitSettings)} - set(REPEATS)
    ):
        warnings.append(
            f"Trials differ in {', '.join(varied)}, so they are not all scored on the same windows."
        )
    best = ranking[0]["best_trial"]
    result = head | {
        "warnings": warnings,
        "grid": grid,
        "trials": counts,
        "ranking": ranking,
        "best_trial": best,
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
    extra = outputs.caveat_columns(result)
    cells = (
        [settings.as_text(v) if isinstance(v, tuple) else v for v in (row | extra).values()] for row in rows
    )
    write_csv(workdir / "trials.csv", [*rows[0], *extra], cells)
    outputs.write_result(workdir, result)
    report.write(workdir, "sweep", result, config, histories, heat_map=_heat_map(ranking, grid))
    return read_json(workdir / "result.json")
