"""From a stretch of signal to its windows' answers, and from those to segments of one activity."""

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


def answers(model: Model, signal: np.ndarray, starts: np.ndarray, convert: Conversion) -> np.ndarray:
    """Returns the calibrated probabilities of the windows at `starts`."""
    chunks = np.split(starts, range(_CHUNK_WINDOWS, len(starts), _CHUNK_WINDOWS))
    return np.concatenate([model.probabilities(cut(signal, own, convert), calibrated=True) for own in chunks])


def segments_of(
    found: Checkpoint,
    starts: np.ndarray,
    probabilities: np.ndarray,
    config: PredictConfig,
    start_s: float = 0.0,
) -> list[Segment]:
    """Gives each moment to the window whose middle is nearest, among those that cover it, and joins like neighbours."""
    schema, labels = found.schema, _labels(found, starts, probabilities, config)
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
    found: Checkpoint, starts: np.ndarray, probabilities: np.ndarray, config: PredictConfig
) -> np.ndarray:
    """Chooses each window's class, or the number after the last class to leave it unlabelled."""
    if config.min_confidence:  # It competes as one more class, so that smoothing applies to it too.
        probabilities = np.pad(probabilities, ((0, 0), (0, 1)), constant_values=config.min_confidence)
    step = np.median(np.diff(starts)) if len(starts) > 1 else found.schema.window
    step_s, window_s = step / found.schema.rate_hz, found.schema.window / found.schema.rate_hz
    viterbi = Viterbi.of(found.decoder, config.smooth_s, probabilities.shape[1], step_s, window_s)
    if viterbi is None:
        return probabilities.argmax(axis=1)
    viterbi.push(probabilities)
    return viterbi.settle()
