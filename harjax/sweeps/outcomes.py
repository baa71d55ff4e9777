"""What has become of a trial, according to its folder. Shards know of each other's work only through this."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

from harjax.results.measures import MEASURES
from harjax.storage import migrate
from harjax.storage.files import read_csv, read_json_if_any, remove, write_json
from harjax.sweeps.grid import Trial

_MARKS = {"failed": "failure.json", "pruned": "pruned.json"}


@dataclasses.dataclass(eq=False)
class Row:
    """A trial and its outcome.

    Attributes:
        status: `done`, `failed`, `pruned` or `pending`.
        record: The content of its result.json, failure.json or pruned.json. A pending trial's is empty.
    """

    trial: Trial
    status: str
    record: dict[str, Any]

    @property
    def name(self) -> str:
        """Its folder within the sweep, as result.json and trials.csv give it."""
        return self.trial.folder.as_posix()

    def value(self, setting: str) -> Any:
        """Returns its value of one setting."""
        return self.trial.point([setting])[setting]

    def score(self, part: str, measure: str) -> float | None:
        """Returns a metric of its `validation` or `test` windows, if it was scored on any."""
        return (self.record.get(part) or {}).get(measure)


def outcome(workdir: Path, trial: Trial) -> tuple[str, dict[str, Any]]:
    """Reads a trial's status and record, as `Row` holds them."""
    folder = workdir / trial.folder
    if (result := migrate.read_result(folder)) and result.get("epochs") == trial.config.epochs:
        return "done", result
    for status, name in _MARKS.items():
        if record := read_json_if_any(folder / name):
            return status, record
    return "pending", {}


def is_due(workdir: Path, trial: Trial, pruning: bool) -> bool:
    """Whether a trial should run. One that ran out of memory is tried again, but not one that diverged."""
    status, record = outcome(workdir, trial)
    return status == "pending" or record.get("cause") == "memory" or (status == "pruned" and not pruning)


def best_so_far(workdir: Path, trial: Trial, measure: str) -> list[float]:
    """Returns the best validation score up to each epoch. An epoch that has no such score counts as 0."""
    epochs = read_csv(workdir / trial.folder / "metrics.csv") if trial.config.epochs else []
    return list(itertools.accumulate((float(row.get(f"validation_{measure}") or 0) for row in epochs), max))


def mark_failed(workdir: Path, trial: Trial, cause: str, message: str) -> None:
    write_json(workdir / trial.folder / _MARKS["failed"], {"cause": cause, "error": message})


def mark_diverged(workdir: Path, trial: Trial, message: str) -> None:
    mark_failed(workdir, trial, "diverged", message.partition(". ")[0] + ".")


def mark_pruned(workdir: Path, trial: Trial) -> None:
    record: dict[str, Any] = {}
    for measure in MEASURES:
        curve = best_so_far(workdir, trial, measure)
        record |= {"pruned_after_epoch": len(curve), f"best_validation_{measure}": max(curve, default=None)}
    write_json(workdir / trial.folder / _MARKS["pruned"], record)


def clear_marks(workdir: Path, trial: Trial) -> None:
    """Makes a trial pending again."""
    for name in _MARKS.values():
        remove(workdir / trial.folder / name)
