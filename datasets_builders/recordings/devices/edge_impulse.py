"""Edge Impulse's JSON: a `payload` with the time between samples, the axes and their units, and the values.

The labels of an export are in its `info.labels` files.
"""

from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.containers import read_json
from datasets_builders.reading.names import clean_name

LABELS = "info.labels"


class Label(NamedTuple):
    """A recording's `activity`, or else its `parts`: each a label with its first sample and the one after its last."""

    activity: str = ""
    parts: tuple[tuple[str, int, int], ...] = ()


def tables(document: Any) -> dict[str, pl.DataFrame]:
    payload = document.get("payload") if isinstance(document, dict) else None
    if not (isinstance(payload, dict) and {"interval_ms", "sensors", "values"} <= payload.keys()):
        return {}
    names = [f"{axis['name']} ({axis.get('units', '')})" for axis in payload["sensors"]]
    table = pl.DataFrame(np.array(payload["values"], float).reshape(-1, len(names)), names, orient="row")
    return {
        "": table.with_columns((pl.int_range(pl.len()) * float(payload["interval_ms"])).alias("time (ms)"))
    }


def labels_in(file: File) -> dict[PurePosixPath, Label]:
    """Returns the label of each recording that has one, by its path."""
    document, found = read_json(file), {}
    try:
        for entry in document["files"]:
            label, path = entry.get("label", {}), file.path.parent / entry["path"]
            if label.get("type") == "label":
                found[path] = Label(clean_name(label["label"]))
            elif label.get("type") == "multi-label" and label["labels"]:
                parts = (
                    (clean_name(p["label"]), int(p["startIndex"]), int(p["endIndex"]) + 1)
                    for p in label["labels"]
                )
                found[path] = Label(parts=tuple(part for part in parts if 0 <= part[1] <= part[2] < 2**40))
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{file} is not Edge Impulse's list of labels ({error!r}). Export it again, or take the labels "
            "from the names with --layout='*/{activity}.*'."
        ) from error
    return found
