"""`harjax predict`: from a recording to what was done when."""

import bisect
import contextlib
import dataclasses
import datetime
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.reading.names import printable
from datasets_builders.recordings.stretches import Recording, Stretch
from datasets_builders.recordings.unlabelled import Recordings, open_recordings
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position, positions_in
from datasets_builders.signals.windowing import least_samples, moving_average, padded, window_starts
from harjax.buckets.paths import as_path
from harjax.buckets.sources import fetched, with_files_fetched
from harjax.config import settings
from harjax.config.prediction import PredictConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.user_code import Named
from harjax.data.matching import conversion_for
from harjax.data.profile import traits
from harjax.errors import InputError
from harjax.hardware import machine
from harjax.inference.drift import drift_warnings
from harjax.inference.segments import Segment, answers, cut, segments_of
from harjax.inference.trained_model import Model
from harjax.storage import opening, pretrained
from harjax.storage.checkpoints import Checkpoint

log = logging.getLogger(__name__)

_DRIFT_WINDOWS = 2000
# For fewer samples than this, in all windows together, building the CPU kernel would cost more than it saves.
_STEPS_WORTH_A_KERNEL = 1_000_000
# Many recordings share one compilation, so this must suit the short ones and the long.
_BATCH_FOR_MANY = 64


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
        clock: Where the file tells the time: for each stretch without a gap, its start in seconds and that moment.
    """

    segments: list[Segment]
    duration_s: float
    warnings: list[str]
    notes: list[str]
    simulated: bool
    clock: Sequence[tuple[float, datetime.datetime | datetime.time]] = ()

    def clock_times(self, segment: Segment) -> tuple[str, str] | None:
        """Returns when a segment starts and ends in ISO 8601, if the file tells the time."""
        if not self.clock:
            return None
        at = bisect.bisect_right(self.clock, segment.start_s + 1e-6, key=lambda pair: pair[0])
        start_s, began = self.clock[max(0, at - 1)]
        return _later(began, segment.start_s - start_s), _later(began, segment.end_s - start_s)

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
    config = config or PredictConfig()
    found = find_checkpoint(checkpoint, model).for_person(config.person)
    with recordings_for(found, source, config) as recordings:
        return label_recording(found, recordings.only(), config, str(source))[0]


def predict_each(
    checkpoint: str | os.PathLike | None = None,
    source: str | os.PathLike | None = None,
    config: PredictConfig | None = None,
    *,
    model: Named | None = None,
) -> Iterator[tuple[str, Timeline | InputError]]:
    """As `predict`, for every recording of a folder or an archive. Yields each one's name and timeline.

    A file that cannot be labelled has the error in place of a timeline, and stops no other.

    Examples:
        >>> timelines = dict(harjax.predict_each("runs/a", "days/"))
        >>> failed = [name for name, found in timelines.items() if isinstance(found, harjax.InputError)]
    """
    if source is None:
        raise InputError('predict_each needs recordings: harjax.predict_each(source="days/").')
    config = config or PredictConfig()
    found = find_checkpoint(checkpoint, model).for_person(config.person)
    with recordings_for(found, source, config) as recordings:
        for name, labelled in label_each(found, recordings, config):
            yield name, labelled if isinstance(labelled, InputError) else labelled[0]


def find_checkpoint(checkpoint: str | os.PathLike | None, code: Named | None) -> Checkpoint:
    """Starts JAX, and opens a checkpoint or else the pretrained one."""
    machine.start(RuntimeSettings())
    if checkpoint == "":  # As from an unset shell variable.
        raise InputError("--checkpoint is empty. Name one, or leave it out to use the pretrained model.")
    return opening.find(pretrained.folder() if checkpoint is None else as_path(checkpoint), code)


@contextlib.contextmanager
def recordings_for(
    found: Checkpoint, source: str | os.PathLike, config: PredictConfig, without: Sequence[Path] = ()
) -> Iterator[Recordings]:
    """Opens a source, to be read at a model's rate and positions."""
    with (
        fetched(source) as local,
        with_files_fetched(settings.project(config, ReadOptions)) as options,
        open_recordings(
            local,
            rate_hz=found.schema.rate_hz,
            options=options,
            positions=positions_in(found.schema.channels),
            wants_gravity=found.schema.gravity and config.gravity != "removed",
            without=without,
        ) as recordings,
    ):
        yield recordings


def label_recording(
    found: Checkpoint, recording: Recording, config: PredictConfig, name: str
) -> tuple[Timeline, Recording]:
    """Labels one recording and logs what it decided. Also returns the recording; of several positions, the first."""
    steps = _count_windows(recording, found.schema, config) * found.schema.window
    timeline = _timeline(Model(found, kernels=steps >= _STEPS_WORTH_A_KERNEL), found, recording, config, name)
    for note in timeline.notes:
        log.info("%s", note)
    for warning in timeline.warnings:
        log.warning("%s", warning)
    return timeline, _first_position(recording)


def label_each(
    found: Checkpoint, recordings: Recordings, config: PredictConfig
) -> Iterator[tuple[str, tuple[Timeline, Recording] | InputError]]:
    """As `label_recording`, for each. It logs what holds for all, and each one's warnings under its name."""
    for note in recordings.notes.sentences():
        log.info("%s", note)
    for warning in recordings.notes.warnings():
        log.warning("%s", warning)
    model = Model(found, kernels=False, batch_size=_BATCH_FOR_MANY)
    for name, recording in recordings:
        try:
            if isinstance(recording, InputError):
                raise recording
            timeline = _timeline(model, found, recording, config, name)
        except InputError as error:
            yield name, error
            continue
        for warning in timeline.warnings:
            log.warning("%s: %s", printable(name), warning)
        yield name, (timeline, _first_position(recording))


def _timeline(
    model: Model, found: Checkpoint, recording: Recording, config: PredictConfig, name: str
) -> Timeline:
    schema = found.schema
    cutting = dataclasses.replace(
        schema, channels=recording.channels, gravity=recording.gravity, stride=config.stride or schema.stride
    )
    convert = conversion_for(cutting, found.config, schema, quietly=True)
    notes = [*recording.notes, *convert.notes()]
    every = max(1, _count_windows(recording, schema, config) // _DRIFT_WINDOWS)
    segments, examples, skipped = [], [], 0
    for stretch in recording.stretches:
        signal = moving_average(stretch.signal, schema.smoothing)
        if least_samples(schema) <= len(signal) < schema.window and convert.only_chooses_channels:
            segments += _of_a_clip(model, stretch, convert(padded(signal, schema.window)[None]), config)
            continue
        if not len(starts := window_starts(signal, cutting)):
            skipped += 1
            continue
        probabilities = answers(model, signal, starts, convert)
        segments += segments_of(found, starts, probabilities, config, stretch.start_s)
        examples.append(cut(signal, starts[::every], convert))
    if skipped == len(recording.stretches):
        raise InputError(
            f"{name} has no stretch without a gap that holds one window of {schema.window / schema.rate_hz:.3g} s. "
            "Record for longer, or raise --max_gap_s."
        )
    if skipped:
        notes.append(f"Stretches left unlabelled, as no window fits in them: {skipped}.")
    seen = traits(np.concatenate(examples), schema) if examples else {}
    drift = drift_warnings(seen, found.profile, found.config, unit_is_stated=recording.unit_is_stated)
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


def _of_a_clip(model: Model, stretch: Stretch, window: np.ndarray, config: PredictConfig) -> list[Segment]:
    """Labels a stretch that is shorter than a window, for a model that was trained on whole clips."""
    (probabilities,) = model.probabilities(window, [len(stretch.signal)], calibrated=True)
    end_s = stretch.start_s + len(stretch.signal) / model.schema.rate_hz
    segment = Segment(
        stretch.start_s, end_s, model.schema.classes[probabilities.argmax()], float(probabilities.max())
    )
    return [segment] * (segment.confidence >= config.min_confidence)


def _later(moment: datetime.datetime | datetime.time, seconds: float) -> str:
    passed = datetime.timedelta(seconds=seconds, microseconds=500)  # To round, where isoformat cuts off.
    if isinstance(moment, datetime.datetime):
        return (moment + passed).isoformat(timespec="milliseconds")
    return (
        (datetime.datetime.combine(datetime.date.min, moment) + passed)
        .timetz()
        .isoformat(timespec="milliseconds")
    )


def _first_position(recording: Recording) -> Recording:
    if not positions_in(recording.channels):
        return recording
    channels = next(iter(by_position(recording.channels).values()))
    stretches = (
        Stretch(each.start_s, each.signal[:, list(channels.values())]) for each in recording.stretches
    )
    return dataclasses.replace(recording, stretches=tuple(stretches), channels=tuple(channels))
