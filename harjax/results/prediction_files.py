"""predictions.csv and validation_predictions.csv: a row for each window."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from harjax.errors import InputError
from harjax.results import verdicts
from harjax.results.metrics import Predictions, places
from harjax.storage.files import read_columns, write_csv

NAMES = {"test": "predictions.csv", "validation": "validation_predictions.csv"}


def write(
    workdir: Path, part: str, predictions: Predictions, result: dict[str, Any], fold: np.ndarray | None = None
) -> None:
    """Writes the file of one part. New columns go last, for those who read it by position."""
    classes, place = np.array(predictions.classes, str), predictions.place
    met = verdicts.met(predictions.subject, predictions.finding, validating=part == "validation")
    columns = {
        "subject": predictions.subject,
        "label": classes[predictions.label],
        "predicted": classes[predictions.predicted],
    }
    columns |= {f"p_{name}": own for name, own in zip(classes, predictions.probabilities.T, strict=True)}
    if words := verdicts.caveats(result, {"met": met}):
        columns["caveat"] = np.full(len(place), " ".join(words))
    columns |= {"recording": place["recording"], "start_s": place["start_s"]}
    if np.any(place["file"] != ""):
        columns["file"] = place["file"]
    if fold is not None:
        columns["fold"] = fold
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_csv(workdir / NAMES[part], list(columns), rows, points=True)


def read(workdir: Path, part: str) -> Predictions | None:
    """Undoes `write`, but for the findings and the rows, which are -1, or returns None where there is no such file.

    In the file of an earlier release, every recording is empty.
    """
    path = workdir / NAMES[part]
    try:
        return _predictions_in(read_columns(path))
    except FileNotFoundError:
        return None
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is not as harjax wrote it ({error!r}).\n"
            "Restore it, or delete the result.json beside it and run its command again."
        ) from error


def _predictions_in(columns: dict[str, list[str]]) -> Predictions:
    classes = [name.removeprefix("p_") for name in columns if name.startswith("p_")]
    label = np.array([classes.index(name) for name in columns["label"]], np.int32)
    probabilities = np.array([columns[f"p_{name}"] for name in classes], np.float32).T
    subject, unknown = np.array(columns["subject"], str), np.zeros(len(label), np.int64)
    start_s = np.array(columns.get("start_s", unknown), np.float64)
    recording, file = (np.array(columns.get(name, [""] * len(label)), str) for name in ("recording", "file"))
    return Predictions(
        classes, subject, label, probabilities, unknown, places(unknown - 1, recording, start_s, file)
    )
