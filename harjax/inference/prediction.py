"""Runs a model over rows of a dataset, a chunk at a time."""

from collections.abc import Callable

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.rows import take
from harjax.inference.trained_model import Model
from harjax.results.metrics import Predictions
from harjax.storage.checkpoints import Checkpoint

_CHUNK_WINDOWS = 1024


def over_rows(method: Callable[..., np.ndarray], windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Applies a model's `probabilities` or `embed` to one or more rows of a dataset in the model's schema."""
    parts = [
        method(take(windows.signal, chunk), None if windows.length is None else windows.length[chunk])
        for chunk in np.split(rows, range(_CHUNK_WINDOWS, len(rows), _CHUNK_WINDOWS))
    ]
    return np.concatenate(parts)


def predictions_of(checkpoint: Checkpoint, windows: Windows, rows: np.ndarray) -> Predictions:
    """Predicts rows of a dataset in the model's schema. Classes after the model's own get no probability."""
    probabilities = np.zeros((len(rows), len(windows.schema.classes)), np.float32)
    if len(rows):
        known = over_rows(Model(checkpoint).probabilities, windows, rows)
        probabilities[:, : known.shape[1]] = known
    return Predictions.of_rows(windows, rows, probabilities, checkpoint.record)
