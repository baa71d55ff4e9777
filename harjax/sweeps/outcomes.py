"""What has become of a trial, as its folder says. Shards know of each other's work only through this."""

from pathlib import Path
from typing import Any

from harjax.results.measures import MEASURES
from harjax.storage import migrate
from harjax.storage.files import read_csv, read_json_if_any, remove, write_json
from harjax.sweeps.grid import Trial

_MARKS = {"failed": "failure.json", "pruned": "pruned.json"}


def outcome(workdir: Path, trial: Trial) -> tuple[str, dict[str, Any]]:
    """Returns `done` and the result, `failed` and the cause, `pruned` and how far it came, or `pending`."""
    folder = workdir / trial.folder
    if (result := migrate.read_result(folder)) and result.get("epochs") == trial.config.epochs:
        return "done", result
    for status, name in _MARKS.items():
        if found := read_json_if_any(folder / name):
            return status, found
    return "pending", {}


def is_due(workdir: Path, trial: Trial, pruning: bool) -> bool:
    """Divergence would only repeat itself, but another machine may have more memory."""
    status, found = outcome(workdir, trial)
    return status == "pending" or found.get("cause") == "memory" or (status == "pruned" and not pruning)


def validation_curve(workdir: Path, trial: Trial, measure: str) -> list[float]:
    """Returns a measure of each epoch so far; of an ensemble, its columns' mean.

    An earlier release recorded accuracy alone. Its epochs count as 0 otherwise, and so are never the best.
    """
    rows = read_csv(workdir / trial.folder / "metrics.csv") if trial.config.epochs else []
    return [float(row.get(f"validation_{measure}") or 0) for row in rows]


def mark_failed(workdir: Path, trial: Trial, cause: str, message: str) -> None:
    write_json(workdir / trial.folder / _MARKS["failed"], {"cause": cause, "error": message})


def mark_diverged(workdir: Path, trial: Trial, message: str) -> None:
    mark_failed(workdir, trial, "diverged", message.partition(". ")[0] + ".")


def mark_pruned(workdir: Path, trial: Trial) -> None:
    curves = {measure: validation_curve(workdir, trial, measure) for measure in MEASURES}
    reached = {f"best_validation_{measure}": max(curve, default=None) for measure, curve in curves.items()}
    reached["pruned_after_epoch"] = len(curves["accuracy"])
    write_json(workdir / trial.folder / _MARKS["pruned"], reached)


def clear_marks(workdir: Path, trial: Trial) -> None:
    """Makes a trial pending again."""
    for name in _MARKS.values():
        remove(workdir / trial.folder / name)
