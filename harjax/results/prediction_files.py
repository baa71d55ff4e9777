"""predictions.csv and validation_predictions.csv: a row for each window."""

from pathlib import Path
from typing import Any

import numpy as np

from harjax.errors import InputError
from harjax.results import verdicts
from harjax.results.metrics import Predictions, places
from harjax.storage.files import write_csv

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
    import polars as pl  # Slow to import, and training has no use for it.

    path = workdir / NAMES[part]
    try:
        table = pl.read_csv(path.read_bytes(), infer_schema=False).fill_null("")
        # Takes off the apostrophe that keeps a name from being run as a formula.
        table = table.with_columns(pl.all().str.replace(r"^'(\s*[=+\-@])", "$1"))
        classes = [name.removeprefix("p_") for name in table.columns if name.startswith("p_")]
        label = table["label"].cast(pl.Enum(classes)).to_physical().to_numpy().astype(np.int32)
        probabilities = table.select(table.columns[3 : 3 + len(classes)]).cast(pl.Float32).to_numpy()
        start_s = table["start_s"].cast(pl.Float64).to_numpy() if "start_s" in table else np.zeros(len(table))
        subject = table["subject"].to_numpy().astype(str)
    except FileNotFoundError:
        return None
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"{path} is not as harjax wrote it ({str(error).splitlines()[0]}).\n"
            "Restore it, or delete the result.json beside it and run its command again."
        ) from error
    recording, file = (
        table[name].to_numpy().astype(str) if name in table else np.full(len(table), "")
        for name in ("recording", "file")
    )
    unknown = np.zeros(len(table), np.int64)
    return Predictions(
        classes, subject, label, probabilities, unknown, places(unknown - 1, recording, start_s, file)
    )
