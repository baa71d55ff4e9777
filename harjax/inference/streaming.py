"""Predictions from samples as they arrive."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.signals.windowing import sliding_starts
from harjax.data.matching import conversion_for
from harjax.errors import InputError
from harjax.inference.smoothing import Viterbi
from harjax.inference.trained_model import Model, load
from harjax.storage.opening import Source


class Answer(NamedTuple):
    """One window's prediction. Time counts from the first sample pushed."""

    start_s: float
    end_s: float
    activity: str
    probabilities: np.ndarray


class StreamingPredictor:
    """Predicts each sliding window of a live stream as soon as its last sample arrives.

    Samples must be in SI units with Android's sign, at the model's `schema.rate_hz`. A model trained on a
    moving average waits for half the average's length more. A model trained on windows around peaks gets sliding
    windows here, because finding a peak needs samples that have not arrived yet.

    Args:
        model: A `Model`, or the path of a checkpoint.
        channels: The names of a sample's values; by default the model's. Any that can be derived may be left out.
        gravity: Whether the acceleration includes gravity; by default as in training.
        stride: Samples between windows; by default as in training.
        delay_s: Smooth as a timeline is smoothed, and hold each answer back this long to see what follows. With 0,
            only the past counts. By default each window is answered by itself.
        smooth_s: With a delay, how long activities are expected to last; by default as long as in training.

    Attributes:
        delay_s: How long after a window's last sample its answer comes: whole strides, and no more than was asked.

    Examples:
        >>> import numpy as np
        >>> channels = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]
        >>> stream = harjax.StreamingPredictor(harjax.load("runs/a"), channels)
        >>> at_rest = np.tile([0, 0, 9.81, 0, 0, 0], (100, 1))
        >>> stream.push(at_rest)  # Less than a window.
        []
        >>> [(answer.start_s, answer.end_s) for answer in stream.push(at_rest)]
        [(0.0, 2.56), (1.28, 3.84)]
    """

    def __init__(
        self,
        model: Source,
        channels: Sequence[str] | None = None,
        *,
        gravity: bool | None = None,
        stride: int | None = None,
        delay_s: float | None = None,
        smooth_s: float | None = None,
    ) -> None:
        model = model if isinstance(model, Model) else load(model)
        schema = model.schema
        if stride is not None and stride < 1:
            raise InputError(f"stride must be at least 1, not {stride}.")
        for name, seconds in (("delay_s", delay_s), ("smooth_s", smooth_s)):
            if seconds is not None and not 0 <= seconds < math.inf:
                raise InputError(f"{name} must be at least 0, not {seconds}.")
        if smooth_s and delay_s is None:
            raise InputError("smooth_s needs delay_s, which may be 0.")
        source = dataclasses.replace(
            schema,
            channels=tuple(channels or schema.channels),
            gravity=schema.gravity if gravity is None else gravity,
        )
        self._model, self._convert = model, conversion_for(source, model.config, schema)
        self._stride = stride or schema.stride or max(1, schema.window // 2)
        self._smooth_s, step_s = 0 if delay_s is None else smooth_s, self._stride / schema.rate_hz
        self._lag = 0 if smooth_s == 0 else math.floor((delay_s or 0) / step_s + 1e-9)
        self.delay_s = self._lag * step_s
        self.reset()
        if self._viterbi is None and self._smooth_s is None:
            raise InputError("This checkpoint does not know how long activities last. Give smooth_s too.")

    def reset(self) -> None:
        """Forgets all samples and starts the clock again. Call it after a gap."""
        self._buffer = np.zeros((0, len(self._convert.source.channels)), np.float32)
        self._dropped = self._next = 0
        self._held: list[Answer] = []
        self._viterbi = Viterbi.of(
            self._model.checkpoint, self._smooth_s, len(self._model.schema.classes), self._stride
        )

    def flush(self) -> list[Answer]:
        """Returns the answers that the delay still holds back. Call it before a `reset`, and at the end."""
        return self._release(but_last=0)

    def _release(self, but_last: int) -> list[Answer]:
        """Returns the held answers with their smoothed activities, except for the last few."""
        labels = self._viterbi.settle(but_last) if self._viterbi else ()
        return [self._held.pop(0)._replace(activity=self._model.schema.classes[label]) for label in labels]

    def push(self, samples: ArrayLike) -> list[Answer]:
        """Takes one sample or [time, channels], and returns the answers that are then due."""
        schema, channels = self._model.schema, self._convert.source.channels
        values = np.atleast_2d(np.asarray(samples, np.float32))
        if not values.size:
            return []
        if values.shape[1:] != (len(channels),) or not np.isfinite(values).all():
            raise InputError(f"Each sample must be {len(channels)} finite numbers: {', '.join(channels)}.")
        if not self._dropped and not len(self._buffer):
            # The moving average pads the start of a recording with its first sample.
            values = np.pad(values, ((schema.smoothing // 2, 0), (0, 0)), mode="edge")
        self._buffer = np.concatenate([self._buffer, values])
        span, skip = schema.window + schema.smoothing - 1, self._next - self._dropped
        starts = sliding_starts(len(self._buffer) - skip, span, self._stride)
        if not len(starts):
            return []
        raw = self._buffer[skip + starts[:, None] + np.arange(span)]
        windows = np.lib.stride_tricks.sliding_window_view(raw, schema.smoothing, axis=1).mean(axis=-1)
        probabilities = self._model.probabilities(
            self._convert(windows), calibrated=self._viterbi is not None
        )
        answers = []
        # One at a time, so that an answer does not depend on how many samples came at once.
        for start, row in zip((self._next + starts).tolist(), probabilities, strict=True):
            start_s, end_s = start / schema.rate_hz, (start + schema.window) / schema.rate_hz
            answer = Answer(start_s, end_s, schema.classes[row.argmax()], row)
            if self._viterbi:
                self._held.append(answer)
                self._viterbi.push(row[None])
                answers += self._release(but_last=self._lag)
            else:
                answers.append(answer)
        self._next += len(starts) * self._stride
        spent = min(self._next - self._dropped, len(self._buffer))
        self._buffer, self._dropped = self._buffer[spent:], self._dropped + spent
        return answers
