"""`harjax predict`: from a recording to what was done when."""

import bisect
import collections
import contextlib
import dataclasses
import datetime
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.reading.names import printable
from datasets_builders.recordings.in_memory import as_file
from datasets_builders.recordings.stretches import Recording, Stretch
from datasets_builders.recordings.unlabelled import Recordings, open_recordings
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import positions_in
from datasets_builders.signals.windowing import least_samples, moving_average, padded, window_starts
from harjax.config import settings
from harjax.config.prediction import PredictConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.user_code import Named
from harjax.data.matching import conversion_for
from harjax.data.profile import traits
from harjax.errors import InputError
from harjax.hardware import machine
from harjax.inference.drift import drift_warnings
from harjax.inference.segments import Segment, cut, predict_windows, segments_of
from harjax.inference.trained_model import Model
from harjax.storage import opening, pretrained
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.remote.sources import fetched, with_files_fetched

log = logging.getLogger(__name__)

_DRIFT_WINDOWS = 2000
# For fewer samples than this, in all windows together, building the CPU kernel would cost more than it saves.
_STEPS_WORTH_A_KERNEL = 1_000_000
# Many recordings share one compilation, so this must suit both short and long ones.
_BATCH_FOR_MANY = 64


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """The activities that `harjax.predict` found in a recording.

    Attributes:
        segments: In order of time, each with `start_s`, `end_s`, `activity` and `confidence`. Gaps, stretches too
            short for a window, and what `min_confidence` leaves unlabelled have no segment.
        duration_s: From the first sample to the last.
        warnings: Signs that the input is unlike the training data.
        notes: What was decided, repaired or converted in reading it.
        simulated: Whether the model was trained on simulated data.
        clock: If the recording has clock times: for each stretch without a gap, its start in seconds and on that clock.

    Examples:
        >>> import polars as pl
        >>> timeline = harjax.predict("runs/a", "walk.csv")
        >>> pl.DataFrame(timeline.table()).columns
        ['start_s', 'end_s', 'activity', 'confidence']
    """

    segments: list[Segment]
    duration_s: float
    warnings: list[str]
    notes: list[str]
    simulated: bool
    clock: Sequence[tuple[float, datetime.datetime | datetime.time]] = ()

    def table(self) -> dict[str, list]:
        """Returns the columns of the CSV that `harjax predict` writes. Pass them to pandas' or Polars' `DataFrame`."""
        names = [
            *Segment._fields,
            *["caveat"] * self.simulated,
            *["start_time", "end_time"] * bool(self.clock),
        ]
        rows = [
            (
                round(segment.start_s, 3),
                round(segment.end_s, 3),
                segment.activity,
                round(segment.confidence, 4),
                *["simulated"] * self.simulated,
                *(self.clock_times(segment) or ()),
            )
            for segment in self.segments
        ]
        return {name: [row[column] for row in rows] for column, name in enumerate(names)}

    def clock_times(self, segment: Segment) -> tuple[str, str] | None:
        """Returns a segment's start and end in ISO 8601, or None if the recording has no clock times."""
        if not self.clock:
            return None
        at = bisect.bisect_right(self.clock, segment.start_s + 1e-6, key=lambda pair: pair[0])
        start_s, began = self.clock[max(0, at - 1)]
        return _format_time(began, segment.start_s - start_s), _format_time(began, segment.end_s - start_s)

    def seconds_by_activity(self) -> dict[str, float]:
        """Returns the time spent in each activity, longest first."""
        seconds: Any = collections.Counter()
        for start_s, end_s, activity, _ in self.segments:
            seconds[activity] += end_s - start_s
        return dict(seconds.most_common())


def predict(
    checkpoint: opening.Source | None = None,
    source: Any = None,
    config: PredictConfig | None = None,
    *,
    model: Named | None = None,
) -> Timeline:
    """Labels one recording.

    Args:
        checkpoint: A workdir or a `Model`. By default the pretrained model, as in `predict(source="walk.csv")`.
        source: A file or an app's export that the `recordings` dataset reads, or a table as `from_recordings` takes
            one: a data frame, a dict of columns or an array. A model of several positions takes a table that has
            them all, or a folder with a file for each.
        config: How to read and label it. A table without times needs `rate_hz`.
        model: For a network of your own, its file or its class.

    Examples:
        >>> timeline = harjax.predict("runs/a", "walk.csv")
        >>> start_s, end_s, activity, confidence = timeline.segments[0]
        >>> totals = timeline.seconds_by_activity()
    """
    config = config or PredictConfig()
    return _label_source(open_checkpoint(checkpoint, source, config, model), source, config)


def predict_each(
    checkpoint: opening.Source | None = None,
    source: Any = None,
    config: PredictConfig | None = None,
    *,
    model: Named | None = None,
) -> Iterator[tuple[str, Timeline | InputError]]:
    """As `predict`, for many recordings. Yields the name and the timeline of each.

    `source` is a folder, an archive, a table of several people, or a mapping from names to recordings. A recording
    that cannot be labelled yields its error in place of a timeline, and the others go on.

    Examples:
        >>> timelines = dict(harjax.predict_each("runs/a", "days/"))
        >>> failed = [name for name, timeline in timelines.items() if isinstance(timeline, harjax.InputError)]
    """
    config = config or PredictConfig()
    opened = open_checkpoint(checkpoint, source, config, model)
    if isinstance(source, Mapping):
        for name, recording in source.items():
            try:
                yield name, _label_source(opened, recording, config)
            except InputError as error:
                yield name, error
        return
    with open_source(opened, source, config) as recordings:
        for name, timeline, _ in label_each(opened, recordings, config):
            yield name, timeline


def open_checkpoint(
    checkpoint: opening.Source | None, source: Any, config: PredictConfig, model: Named | None
) -> Checkpoint:
    """Checks the arguments of `predict`, starts JAX, and opens the checkpoint or else the pretrained model."""
    if source is None:
        raise InputError(
            'Name a recording, as in harjax.predict(source="walk.csv"), or harjax.predict("runs/a", "walk.csv").'
        )
    machine.start(RuntimeSettings())
    return opening.find(pretrained.folder() if checkpoint is None else checkpoint, model).for_person(
        config.person
    )


@contextlib.contextmanager
def open_source(
    checkpoint: Checkpoint, source: Any, config: PredictConfig, without: Sequence[Path] = ()
) -> Iterator[Recordings]:
    """Opens a path or a table, to be read at a model's rate and positions. The files in `without` are skipped."""
    schema = checkpoint.schema
    with (
        fetched(source) if isinstance(source, str | os.PathLike) else as_file(source) as path,
        with_files_fetched(settings.project(config, ReadOptions)) as options,
        open_recordings(
            path,
            rate_hz=schema.rate_hz,
            options=options,
            positions=positions_in(schema.channels),
            wants_gravity=schema.gravity and config.gravity != "removed",
            without=without,
        ) as recordings,
    ):
        yield recordings


def _label_source(checkpoint: Checkpoint, source: Any, config: PredictConfig) -> Timeline:
    with open_source(checkpoint, source, config) as recordings:
        return label_one(checkpoint, recordings.only(), config)


def label_one(checkpoint: Checkpoint, recording: Recording, config: PredictConfig) -> Timeline:
    """Labels a recording, and logs its notes and warnings."""
    steps = _count_windows(recording, checkpoint.schema, config) * checkpoint.schema.window
    timeline = _label(Model(checkpoint, kernels=steps >= _STEPS_WORTH_A_KERNEL), recording, config)
    _log(timeline.notes, timeline.warnings)
    return timeline


def label_each(
    checkpoint: Checkpoint, recordings: Recordings, config: PredictConfig
) -> Iterator[tuple[str, Timeline | InputError, Any]]:
    """Yields each recording's name, its timeline or error, and the recording. Warnings are logged under its name."""
    _log(recordings.notes.sentences(), recordings.notes.warnings())
    model = Model(checkpoint, kernels=False, batch_size=_BATCH_FOR_MANY)
    for name, recording in recordings:
        try:
            if isinstance(recording, InputError):
                raise recording
            timeline = _label(model, recording, config)
        except InputError as error:
            log.warning(printable(f"No timeline of {name}: {error}"))
            yield name, error, None
            continue
        for warning in timeline.warnings:
            log.warning(printable(f"{name}: {warning}"))
        yield name, timeline, recording


def _log(notes: Sequence[str], warnings: Sequence[str]) -> None:
    for note in notes:
        log.info(note)
    for warning in warnings:
        log.warning(warning)


def _label(model: Model, recording: Recording, config: PredictConfig) -> Timeline:
    checkpoint, schema = model.checkpoint, model.schema
    cutting = dataclasses.replace(
        schema, channels=recording.channels, gravity=recording.gravity, stride=config.stride or schema.stride
    )
    convert = conversion_for(cutting, model.config, schema, quietly=True)
    notes = [*recording.notes, *convert.notes()]
    every = max(1, _count_windows(recording, schema, config) // _DRIFT_WINDOWS)
    segments, examples, skipped = [], [], 0
    for stretch in recording.stretches:
        signal = moving_average(stretch.signal, schema.smoothing)
        if least_samples(schema) <= len(signal) < schema.window and convert.only_chooses_channels:
            segment = _label_clip(model, stretch, convert(padded(signal, schema.window)[None]))
            if segment.confidence >= config.min_confidence:
                segments.append(segment)
        elif len(starts := window_starts(signal, cutting)):
            probabilities = predict_windows(model, signal, starts, convert)
            segments += segments_of(checkpoint, starts, probabilities, config, stretch.start_s)
            examples.append(cut(signal, starts[::every], convert))
        else:
            skipped += 1
    if skipped == len(recording.stretches):
        raise InputError(
            "The recording has no stretch without a gap that holds one window of "
            f"{schema.window / schema.rate_hz:.3g} s. Record for longer, or raise --max_gap_s."
        )
    if skipped:
        notes.append(f"Stretches left unlabelled, as no window fits in them: {skipped}.")
    measured = traits(np.concatenate(examples), schema) if examples else {}
    drift = drift_warnings(
        measured, checkpoint.profile, model.config, unit_is_stated=recording.unit_is_stated
    )
    last = recording.stretches[-1]
    clock = [(stretch.start_s, stretch.began) for stretch in recording.stretches if stretch.began]
    return Timeline(
        segments,
        last.start_s + len(last.signal) / schema.rate_hz,
        [*convert.warnings(), *recording.warnings, *drift],
        notes,
        schema.simulated,
        clock if len(clock) == len(recording.stretches) else (),
    )


def _count_windows(recording: Recording, schema: Schema, config: PredictConfig) -> int:
    """Returns about how many windows a recording gives."""
    samples = sum(len(stretch.signal) for stretch in recording.stretches)
    return samples // (config.stride or schema.stride or schema.window // 2)


def _label_clip(model: Model, stretch: Stretch, window: np.ndarray) -> Segment:
    """Labels a stretch that is shorter than a window, for a model that was trained on whole clips."""
    (probabilities,) = model.probabilities(window, [len(stretch.signal)], calibrated=True)
    end_s = stretch.start_s + len(stretch.signal) / model.schema.rate_hz
    return Segment(
        stretch.start_s, end_s, model.schema.classes[probabilities.argmax()], float(probabilities.max())
    )


def _format_time(began: datetime.datetime | datetime.time, seconds: float) -> str:
    """Returns the time `seconds` after `began`, in ISO 8601."""
    if isinstance(began, datetime.time):
        return _format_time(datetime.datetime.combine(datetime.date.min, began), seconds).partition("T")[2]
    passed = datetime.timedelta(seconds=seconds, microseconds=500)  # Rounds, where isoformat would truncate.
    return (began + passed).isoformat(timespec="milliseconds")
