"""Runs a model over rows of a dataset, a chunk at a time."""

from collections.abc import Callable

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.rows import take
from harjax.results.metrics import Predictions

# From raw windows and any lengths to [windows, classes].
Classify = Callable[[np.ndarray, np.ndarray | None], np.ndarray]

_CHUNK_WINDOWS = 1024


def predictions_of(classify: Classify, windows: Windows, rows: np.ndarray) -> Predictions:
    """Predicts rows of a dataset in the model's schema. Classes after the model's own get no probability."""
    classes = windows.schema.classes
    parts = [np.zeros((0, len(classes)), np.float32)]
    for first in range(0, len(rows), _CHUNK_WINDOWS):
        chunk = rows[first : first + _CHUNK_WINDOWS]
        known = classify(
            take(windows.signal, chunk), None if windows.length is None else windows.length[chunk]
        )
        parts.append(np.pad(known, ((0, 0), (0, len(classes) - known.shape[1]))))
    return Predictions(classes, windows.subject[rows], windows.label[rows], np.concatenate(parts))
