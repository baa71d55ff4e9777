"""The files that a run leaves for its user: result.json, its predictions and metrics.csv."""

import logging
import statistics
from pathlib import Path
from typing import Any

from datasets_builders.schema import Windows
from harjax.data.origins import dataset_of
from harjax.data.subjects import doubt_about
from harjax.results import prediction_files, verdicts
from harjax.results.metrics import Predictions
from harjax.storage.files import write_csv, write_json
from harjax.storage.migrate import RESULT_VERSION

log = logging.getLogger(__name__)

Histories = dict[str, list[dict[str, Any]]]

_METRICS = (
    "train_loss",
    "train_accuracy",
    "validation_loss",
    "validation_accuracy",
    "learning_rate",
    "windows_per_second",
    "seconds",
    "validation_macro_f1",
    "validation_balanced_accuracy",
)


def identity_of(windows: Windows) -> dict[str, Any]:
    """Returns the data's source and the windows' length. Two results can be compared only if these agree."""
    return {"source": windows.source, "window_s": windows.schema.window / windows.schema.rate_hz}


def result_head(command: str, model: str, windows: Windows) -> dict[str, Any]:
    """Returns what every result.json starts with."""
    doubt = doubt_about(windows)
    return {
        "format_version": RESULT_VERSION,
        "command": command,
        "dataset": dataset_of(windows),
        **identity_of(windows),
        "simulated": windows.schema.simulated,
        **verdicts.flags(()),
        **({verdicts.DOUBTFUL_SUBJECTS: True} if doubt else {}),
        "model": model,
        "classes": list(windows.schema.classes),
        "notes": list(windows.notes),
        "warnings": [*windows.warnings, *filter(None, [doubt])],
    }


def caveat_columns(result: dict[str, Any], score: dict[str, Any] | None = None) -> dict[str, str]:
    """Returns the `caveat` column that tables gain when there is one."""
    return {"caveat": " ".join(words)} if (words := verdicts.caveats(result, score)) else {}


def write_result(workdir: Path, result: dict[str, Any], **predictions: Predictions | None) -> dict[str, Any]:
    """Adds the caveats of a result's scores to it, writes it, logs its warnings, and returns it.

    `predictions` may have those of the `test` and the `validation` windows, and a `parent`'s of the former.
    """
    from harjax.hardware import hosts  # Imports JAX, which `harjax inspect` does without.

    result = verdicts.concluded(result)
    if hosts.is_writer():
        for part, predicted in predictions.items():
            if predicted and (part == "test" or len(predicted.label)):
                prediction_files.write(workdir, part, predicted, result)
        # Last, as a sweep takes it to mean that the trial is done.
        write_json(workdir / "result.json", result)
        for warning in result["warnings"]:
            log.warning("%s", warning)
    return result


def metrics_of(histories: Histories, epoch: int) -> dict[str, Any]:
    """Returns the row of metrics.csv for an epoch, from 1. For an ensemble: the columns' mean, then each column."""
    rows = {name: history[epoch - 1] for name, history in histories.items() if epoch <= len(history)}
    timed = [row | {"seconds": row["windows"] / row["windows_per_second"]} for row in rows.values()]
    metrics = {"epoch": timed[0]["epoch"]}
    for metric in _METRICS:
        values = [row[metric] for row in timed if row.get(metric) is not None]
        metrics[metric] = statistics.fmean(values) if values else None
    for name in histories if len(histories) > 1 else ():
        metrics |= {f"{name}_{metric}": rows.get(name, {}).get(metric) for metric in _METRICS[:5]}
    return metrics


def write_metrics(workdir: Path, histories: Histories, result: dict[str, Any]) -> None:
    """Writes metrics.csv."""
    extra, epochs = caveat_columns(result), max(map(len, histories.values()), default=0)
    rows = [metrics_of(histories, epoch) | extra for epoch in range(1, epochs + 1)]
    header = list(rows[0]) if rows else ["epoch", *_METRICS, *extra]
    write_csv(workdir / "metrics.csv", header, (list(row.values()) for row in rows))
