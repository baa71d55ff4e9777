"""predictions.csv and validation_predictions.csv: a row for each window."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from harjax.errors import InputError
from harjax.results import verdicts
from harjax.results.metrics import Predictions, places
from harjax.storage.files import write_csv

PARTS = ("test", "validation")
NAMES = {
    "test": "predictions.csv",
    "validation": "validation_predictions.csv",
    "parent": "parent_predictions.csv",
}
# The apostrophe that `write_csv` puts before text that a spreadsheet would run as a formula.
_FORMULA_ESCAPE = re.compile(r"^'(?=\s*[=+\-@])")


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
    columns |= zip("p_" + classes, predictions.probabilities.T, strict=True)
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
    """Reads the file of one part, or returns None if there is none.

    The file holds no findings and no row numbers, so those are 0 and -1. A missing place is empty.
    """
    path = workdir / NAMES[part]
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            table = zip(*(row for row in csv.reader(file) if "".join(row).strip()), strict=True)
        columns = {
            name: cells if name.startswith("p_") else [_FORMULA_ESCAPE.sub("", cell) for cell in cells]
            for name, *cells in table
        }
        classes = [name[2:] for name in columns if name.startswith("p_")]
        label = np.array([classes.index(name) for name in columns["label"]], np.int32)
        probabilities = np.array([columns[f"p_{name}"] for name in classes], np.float32).T
        zeros, blanks = np.zeros(len(label), int), np.full(len(label), "")
        start_s = np.array(columns.get("start_s", zeros), float)
        place = places(zeros - 1, columns.get("recording", blanks), start_s, columns.get("file", blanks))
        return Predictions(classes, np.array(columns["subject"], str), label, probabilities, zeros, place)
    except FileNotFoundError:
        return None
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is not as harjax wrote it ({error!r}).\n"
            "Restore it, or delete the result.json beside it and run its command again."
        ) from error
