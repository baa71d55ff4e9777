"""The files that a run leaves for its user: result.json, predictions.csv and metrics.csv."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.results.metrics import Predictions
from harjax.storage.files import write_csv, write_json

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
Histories = dict[str, list[dict[str, Any]]]

_METRICS = (
    "train_loss",
    "train_accuracy",
    "validation_loss",
    "validation_accuracy",
    "learning_rate",
    "windows_per_second",
    "seconds",
)
LEAKING = (
    "Leaking split: windows of the same people are on both sides, so scores overstate accuracy on new people."
)
SAME_PEOPLE = "Split by recording: the same people are on both sides, so this does not measure new people."
# For each key of a result that is a caveat, the words that go with its figures.
_CAVEATS = {"simulated": "simulated", "leaking": "leaking", "same_people": "not on new people"}


def result_head(
    command: str, dataset: str, model: str, windows: Windows, splits: Collection[str] = ()
) -> dict[str, Any]:
    """Returns what every result.json starts with. `splits` are the values of `--split` behind its scores."""
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "dataset": dataset,
        "simulated": windows.schema.simulated,
        **split_caveats(splits),
        "model": model,
        "classes": list(windows.schema.classes),
        "notes": list(windows.notes),
        "warnings": list(windows.warnings),
    }


def split_caveats(splits: Collection[str]) -> dict[str, bool]:
    """Returns the keys by which a result says that these values of `--split` are behind its scores."""
    return {"leaking": "window" in splits, "same_people": "recording" in splits}


def caveats(result: dict[str, Any]) -> list[str]:
    """Returns the words that must go wherever a result's figures do."""
    return [words for key, words in _CAVEATS.items() if result.get(key)]


def caveat_warnings(result: dict[str, Any]) -> list[str]:
    """Returns the warnings that go with a result's split, and those that its head has from the data."""
    of_split = [LEAKING] * result["leaking"] + [SAME_PEOPLE] * result.get("same_people", False)
    return list(dict.fromkeys([*of_split, *result.get("warnings", ())]))


def caveat_columns(result: dict[str, Any]) -> dict[str, str]:
    """Returns the `caveat` column that tables gain when there is one."""
    return {"caveat": " ".join(caveats(result))} if caveats(result) else {}


def write_result(workdir: Path, result: dict[str, Any]) -> None:
    """Writes result.json and logs its warnings."""
    write_json(workdir / "result.json", result)
    for warning in result["warnings"]:
        log.warning("%s", warning)


def write_predictions(workdir: Path, predictions: Predictions, result: dict[str, Any]) -> None:
    """Writes predictions.csv."""
    classes, extra = predictions.classes, caveat_columns(result)
    columns = (
        predictions.subject.tolist(),
        predictions.label,
        predictions.predicted,
        predictions.probabilities.tolist(),
    )
    write_csv(
        workdir / "predictions.csv",
        ["subject", "label", "predicted", *(f"p_{name}" for name in classes), *extra],
        (
            [subject, classes[label], classes[predicted], *probabilities, *extra.values()]
            for subject, label, predicted, probabilities in zip(*columns, strict=True)
        ),
    )


def metrics_of(histories: Histories, epoch: int) -> dict[str, Any]:
    """Returns the row of metrics.csv for an epoch, from 1. For an ensemble: the columns' mean, then each column."""
    now = {name: history[epoch - 1] for name, history in histories.items() if epoch <= len(history)}
    now = {name: row | {"seconds": row["windows"] / row["windows_per_second"]} for name, row in now.items()}
    found = {"epoch": next(iter(now.values()))["epoch"]}
    for metric in _METRICS:
        values = [row[metric] for row in now.values() if row.get(metric) is not None]
        found[metric] = float(np.mean(values)) if values else None
    for name in histories if len(histories) > 1 else ():
        found |= {f"{name}_{metric}": now.get(name, {}).get(metric) for metric in _METRICS[:5]}
    return found


def write_metrics(workdir: Path, histories: Histories, result: dict[str, Any]) -> None:
    """Writes metrics.csv."""
    extra, epochs = caveat_columns(result), max(map(len, histories.values()), default=0)
    rows = [metrics_of(histories, epoch) | extra for epoch in range(1, epochs + 1)]
    header = list(rows[0]) if rows else ["epoch", *_METRICS, *extra]
    write_csv(workdir / "metrics.csv", header, (list(row.values()) for row in rows))
