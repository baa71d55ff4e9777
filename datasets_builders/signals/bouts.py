"""The steps that every continuous dataset shares, from labelled stretches to windows."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.schema import Schema
from datasets_builders.signals.resampling import resample
from datasets_builders.signals.windowing import least_samples, moving_average, padded, window_starts
from datasets_builders.storage.columns import Batch

# Shorter than any step, longer than the ripple that follows a heel strike.
_PEAK_SPACING_S = 0.25
_WINDOWS_AT_A_TIME = 1024


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Bout:
    """One person doing one thing without a gap. Windows are cut within a bout, so they cross nothing.

    Its `time_s` is when it begins on the session's clock. If some windows are not wanted, `may_start` marks
    the samples at which the others start, and the bout has the rate that it is cut at. A user's own has
    its `file`, and in `file_s` when it begins there. One that came as a window may overlap others, so it has
    its `start` among the samples of its recording.
    """

    signal: np.ndarray
    rate_hz: float
    label: int
    subject: str
    recording: str
    split: str = "train"
    position: str | None = None
    session: int | None = None
    time_s: float | None = None
    may_start: np.ndarray | None = None
    file: str | None = None
    file_s: float = 0.0
    start: int | None = None


def with_options(default: Schema, options: ReadOptions) -> Schema:
    """Applies the user's choices to a dataset's way of cutting.

    What is not chosen keeps its meaning: a window lasts as long at a new rate, and overlaps as much.
    """
    rate_hz = float(options.rate_hz or default.rate_hz)
    windowing = options.windowing or default.windowing
    if windowing == "whole" and options.stride:
        raise InputError(
            "--stride has no use when each clip is one window. Leave it out, or pass --windowing=sliding."
        )
    window = options.window or round(default.window * rate_hz / default.rate_hz)
    if default.stride and windowing == default.windowing:
        stride = default.stride * window / default.window
    else:
        stride = _PEAK_SPACING_S * rate_hz if windowing == "peak" else window // 2
    return dataclasses.replace(
        default,
        rate_hz=rate_hz,
        windowing=windowing,
        window=window,
        stride=None if windowing == "whole" else options.stride or max(1, round(stride)),
        smoothing=options.moving_average or default.smoothing,
    )


def cut_bouts(bouts: Iterable[Bout], schema: Schema, notes: Notes) -> Iterator[Batch]:
    """Yields the windows of each bout, numbering the bouts of a recording to keep their names unique."""
    longest = 0
    met: dict[str, None] = {}
    kept: set[str] = set()
    seen: dict[str, int] = {}
    for bout in bouts:
        seen[bout.recording] = number = seen.get(bout.recording, 0) + 1
        names = f"subject {bout.subject}", f"activity {schema.classes[bout.label]}"
        met.update(dict.fromkeys(names))
        if bout.rate_hz != schema.rate_hz:
            notes.say(f"Resampled from {bout.rate_hz:g} Hz to {schema.rate_hz:g} Hz.")
        signal = resample(bout.signal, bout.rate_hz, schema.rate_hz)
        longest = max(longest, len(signal))
        if len(signal) < least_samples(schema):
            notes.count("Stretches dropped as shorter than one window", 1)
            notes.count("Samples in those stretches", len(signal))
            continue
        signal = moving_average(signal, schema.smoothing)
        length = min(len(signal), schema.window)
        if schema.windowing == "whole":
            notes.count("Clips cut down to their middle, as longer than --window", len(signal) > length)
            starts, signal = np.array([(len(signal) - length) // 2]), padded(signal, schema.window)
        else:
            starts = window_starts(signal, schema)
        notes.count("Stretches dropped for having no peak to centre a window on", not len(starts))
        if bout.may_start is not None:
            notes.count(
                "Windows dropped as showing rest and not their label", np.sum(~bout.may_start[starts])
            )
            starts = starts[bout.may_start[starts]]
        if len(starts):
            kept.update(names)
        # A short stride multiplies a long bout many times over, so it is cut a part at a time.
        for first in range(0, len(starts), _WINDOWS_AT_A_TIME):
            part = starts[first : first + _WINDOWS_AT_A_TIME]
            yield Batch(
                signal=signal[part[:, None] + np.arange(schema.window)],
                label=bout.label,
                subject=bout.subject,
                recording=f"{bout.recording}#{number}" if bout.start is None else bout.recording,
                start=part + (bout.start or 0),
                split=bout.split,
                position=bout.position,
                session=bout.session,
                time_s=bout.time_s + part / schema.rate_hz
                if bout.position and bout.time_s is not None
                else None,
                file=bout.file,
                file_s=bout.file_s + part / schema.rate_hz if bout.file else None,
                length=length if schema.windowing == "whole" else None,
            )
    if longest < least_samples(schema):
        raise InputError(
            f"Every recording is shorter than one window: the longest stretch without a gap has {longest} "
            f"samples at {schema.rate_hz:g} Hz, a window {schema.window}. Record more, or lower --window."
        )
    if not kept:
        raise InputError("No peak lies far enough from the ends of a recording. Try --windowing=sliding.")
    if lost := [name for name in met if name not in kept]:
        notes.say(f"No window could be cut for {', '.join(lost)}.")
