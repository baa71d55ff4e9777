"""`harjax predict`: from a recording to what was done when."""

import dataclasses
import logging
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.recordings.unlabelled import Recording, Stretch, read_recording
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position, positions_in
from datasets_builders.signals.grouping import runs
from datasets_builders.signals.windowing import moving_average, window_starts
from harjax.buckets.paths import as_path
from harjax.buckets.sources import fetched
from harjax.config import settings
from harjax.config.prediction import PredictConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.user_code import Named
from harjax.data.conversion import Conversion
from harjax.data.matching import conversion_for
from harjax.data.profile import traits
from harjax.errors import InputError
from harjax.hardware import machine
from harjax.inference.drift import drift_warnings
from harjax.inference.smoothing import viterbi
from harjax.inference.trained_model import Model
from harjax.storage import opening, pretrained

log = logging.getLogger(__name__)

_CHUNK_WINDOWS = 2048
_DRIFT_WINDOWS = 2000
# For fewer samples than this, in all windows together, building the CPU kernel would cost more than it saves.
_STEPS_WORTH_A_KERNEL = 1_000_000


class Segment(NamedTuple):
    """A stretch of one activity. Time counts from the first sample; `confidence` is its mean probability."""

    start_s: float
    end_s: float
    activity: str
    confidence: float


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """What a model makes of a recording.

    Attributes:
        segments: In order of time. Gaps, stretches too short for a window, and what `min_confidence`
            leaves unlabelled have none.
        duration_s: From the first sample to the last.
        warnings: Signs that the input is unlike the training data.
        notes: What was decided, repaired or converted in reading it.
        simulated: Whether the model was trained on simulated data.
    """

    segments: list[Segment]
    duration_s: float
    warnings: list[str]
    notes: list[str]
    simulated: bool

    def seconds_by_activity(self) -> dict[str, float]:
        """Returns the time spent in each activity, longest first."""
        totals: dict[str, float] = {}
        for segment in self.segments:
            totals[segment.activity] = totals.get(segment.activity, 0) + segment.end_s - segment.start_s
        return dict(sorted(totals.items(), key=lambda item: -item[1]))


def predict(
    checkpoint: str | os.PathLike | None = None,
    source: str | os.PathLike | None = None,
    config: PredictConfig | None = None,
    *,
    model: Named | None = None,
) -> Timeline:
    """Labels a recording: any file or app export that the `recordings` dataset reads.

    Without a checkpoint, as in `harjax.predict(source="walk.csv")`, it uses the pretrained model. A model of several
    positions takes a table that has them, or a folder with a file for each. For a network of your own, `model` is
    its file or its class.

    Examples:
        >>> timeline = harjax.predict("runs/a", "walk.csv")
        >>> start_s, end_s, activity, confidence = timeline.segments[0]
        >>> totals = timeline.seconds_by_activity()
    """
    if source is None:
        raise InputError(
            'predict needs a recording: harjax.predict(source="walk.csv"), or harjax.predict("runs/a", "walk.csv").'
        )
    return label_recording(checkpoint, source, config or PredictConfig(), model)[0]


def label_recording(
    checkpoint: str | os.PathLike | None,
    source: str | os.PathLike,
    config: PredictConfig,
    code: Named | None = None,
) -> tuple[Timeline, Recording]:
    """As `predict`, and also returns the recording as it was read; of several positions, the first."""
    machine.start(RuntimeSettings())
    if checkpoint == "":  # As from an unset shell variable.
        raise InputError("--checkpoint is empty. Name one, or leave it out to use the pretrained model.")
    found = opening.find(pretrained.folder() if checkpoint is None else as_path(checkpoint), code)
    schema = found.schema
    with fetched(source) as local:
        recording = read_recording(
            Path(local),
            rate_hz=schema.rate_hz,
            options=settings.project(config, ReadOptions),
            positions=positions_in(schema.channels),
        )
    cutting = dataclasses.replace(
        schema, channels=recording.channels, gravity=recording.gravity, stride=config.stride or schema.stride
    )
    convert = conversion_for(cutting, found.config, schema)
    notes = [*recording.notes, *convert.notes()]
    samples = sum(len(stretch.signal) for stretch in recording.stretches)
    windows = samples // (cutting.stride or schema.window // 2)
    model = Model(found, kernels=windows * schema.window >= _STEPS_WORTH_A_KERNEL)
    every = max(1, windows // _DRIFT_WINDOWS)
    segments, examples, skipped = [], [], 0
    for stretch in recording.stretches:
        signal = moving_average(stretch.signal, schema.smoothing)
        if not len(starts := window_starts(signal, cutting)):
            skipped += 1
            continue
        chunks = np.split(starts, range(_CHUNK_WINDOWS, len(starts), _CHUNK_WINDOWS))
        probabilities = np.concatenate(
            [model.probabilities(_cut(signal, chunk, convert)) for chunk in chunks]
        )
        segments += _segments(stretch, starts, probabilities, schema, config)
        examples.append(_cut(signal, starts[::every], convert))
    if not examples:
        raise InputError(
            f"{source} has no stretch without a gap that holds one window of {schema.window / schema.rate_hz:.3g} s. "
            "Record for longer, or raise --max_gap_s."
        )
    if skipped:
        notes.append(f"Stretches left unlabelled, as no window fits in them: {skipped}.")
    drift = drift_warnings(traits(np.concatenate(examples), schema), found.profile, found.config)
    warnings = [*recording.warnings, *drift]
    for note in notes:
        log.info("%s", note)
    for warning in warnings:
        log.warning("%s", warning)
    last = recording.stretches[-1]
    return Timeline(
        segments,
        last.start_s + len(last.signal) / schema.rate_hz,
        [*convert.warnings(), *warnings],
        notes,
        schema.simulated,
    ), _first_position(recording)


def _first_position(recording: Recording) -> Recording:
    if not positions_in(recording.channels):
        return recording
    channels = next(iter(by_position(recording.channels).values()))
    stretches = (
        Stretch(each.start_s, each.signal[:, list(channels.values())]) for each in recording.stretches
    )
    return dataclasses.replace(recording, stretches=tuple(stretches), channels=tuple(channels))


def _cut(signal: np.ndarray, starts: np.ndarray, convert: Conversion) -> np.ndarray:
    return convert(signal[starts[:, None] + np.arange(convert.source.window)])


def _segments(
    stretch: Stretch, starts: np.ndarray, probabilities: np.ndarray, schema: Schema, config: PredictConfig
) -> list[Segment]:
    """Gives each moment to the window whose middle is nearest, among those that cover it, and joins like neighbours."""
    labels = _labels(probabilities, starts / schema.rate_hz, config)
    halfway = (starts[:-1] + starts[1:] + schema.window) / 2
    begins = np.maximum(starts, np.append(0, halfway))
    ends = np.minimum(starts + schema.window, np.append(halfway, np.inf))
    holes = np.cumsum(np.append(False, begins[1:] > ends[:-1]))
    return [
        Segment(
            stretch.start_s + float(begins[run.start]) / schema.rate_hz,
            stretch.start_s + float(ends[run.stop - 1]) / schema.rate_hz,
            schema.classes[labels[run.start]],
            float(probabilities[run, labels[run.start]].mean()),
        )
        for run in runs(labels, holes)
        if labels[run.start] < len(schema.classes)
    ]


def _labels(probabilities: np.ndarray, starts_s: np.ndarray, config: PredictConfig) -> np.ndarray:
    """Chooses each window's class, or the number after the last class to leave it unlabelled."""
    if config.min_confidence:  # It competes as one more class, so that smoothing applies to it too.
        probabilities = np.pad(probabilities, ((0, 0), (0, 1)), constant_values=config.min_confidence)
    if config.smooth_s and len(starts_s) > 1:
        return viterbi(probabilities, np.median(np.diff(starts_s)) / config.smooth_s)
    return probabilities.argmax(axis=1)
