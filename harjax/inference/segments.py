"""Predicts the windows of a stretch of signal, and joins them into segments of one activity."""

from typing import NamedTuple

import numpy as np

from datasets_builders.signals.grouping import runs
from harjax.config.prediction import PredictConfig
from harjax.data.conversion import Conversion
from harjax.inference.smoothing import Viterbi
from harjax.inference.trained_model import Model
from harjax.storage.checkpoints import Checkpoint

_CHUNK_WINDOWS = 2048


class Segment(NamedTuple):
    """A stretch of one activity. Time counts from the first sample; `confidence` is its mean probability."""

    start_s: float
    end_s: float
    activity: str
    confidence: float


def cut(signal: np.ndarray, starts: np.ndarray, convert: Conversion) -> np.ndarray:
    """Returns the windows at `starts`, as the model takes them."""
    return convert(signal[starts[:, None] + np.arange(convert.source.window)])


def predict_windows(model: Model, signal: np.ndarray, starts: np.ndarray, convert: Conversion) -> np.ndarray:
    """Returns the calibrated probabilities of the windows at `starts`."""
    chunks = np.split(starts, range(_CHUNK_WINDOWS, len(starts), _CHUNK_WINDOWS))
    return np.concatenate(
        [model.probabilities(cut(signal, chunk, convert), calibrated=True) for chunk in chunks]
    )


def segments_of(
    checkpoint: Checkpoint,
    starts: np.ndarray,
    probabilities: np.ndarray,
    config: PredictConfig,
    start_s: float = 0.0,
) -> list[Segment]:
    """Labels each moment by the covering window whose middle is nearest, and merges neighbours of one class."""
    schema, labels = checkpoint.schema, _labels(checkpoint, starts, probabilities, config)
    halfway = (starts[:-1] + starts[1:] + schema.window) / 2
    begins = np.maximum(starts, np.append(0, halfway))
    ends = np.minimum(starts + schema.window, np.append(halfway, np.inf))
    holes = np.cumsum(np.append(False, begins[1:] > ends[:-1]))
    return [
        Segment(
            start_s + float(begins[run.start]) / schema.rate_hz,
            start_s + float(ends[run.stop - 1]) / schema.rate_hz,
            schema.classes[labels[run.start]],
            float(probabilities[run, labels[run.start]].mean()),
        )
        for run in runs(labels, holes)
        if labels[run.start] < len(schema.classes)
    ]


def _labels(
    checkpoint: Checkpoint, starts: np.ndarray, probabilities: np.ndarray, config: PredictConfig
) -> np.ndarray:
    """Chooses each window's class, or the number after the last class to leave it unlabelled."""
    if config.min_confidence:  # It competes as one more class, so that smoothing applies to it too.
        probabilities = np.pad(probabilities, ((0, 0), (0, 1)), constant_values=config.min_confidence)
    stride = np.median(np.diff(starts)) if len(starts) > 1 else checkpoint.schema.window
    viterbi = Viterbi.of(checkpoint, config.smooth_s, probabilities.shape[1], stride)
    if viterbi is None:
        return probabilities.argmax(axis=1)
    viterbi.push(probabilities)
    return viterbi.settle()
