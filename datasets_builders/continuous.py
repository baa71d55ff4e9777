"""The steps that every continuous dataset shares, from labelled stretches to windows."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.resampling import resample
from datasets_builders.reading.windowing import cut_windows
from datasets_builders.schema import Schema
from datasets_builders.store import Batch

# Shorter than any step, longer than the ripple that follows a heel strike.
_PEAK_SPACING_S = 0.25


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Bout:
    """One person doing one thing without a gap. Windows are cut within a bout, so they cross nothing."""

    signal: np.ndarray
    rate_hz: float
    label: int
    subject: str
    recording: str
    split: str = "train"
    position: str | None = None


def with_options(default: Schema, options: ReadOptions) -> Schema:
    """Applies the user's choices to a dataset's way of cutting.

    What is not chosen keeps its meaning: a window lasts as long at a new rate, and overlaps by the same share.
    """
    rate_hz = float(options.rate_hz or default.rate_hz)
    windowing = options.windowing or default.windowing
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
        stride=options.stride or max(1, round(stride)),
        smoothing=options.moving_average or default.smoothing,
    )


def cut_bouts(bouts: Iterable[Bout], schema: Schema, notes: Notes) -> Iterator[Batch]:
    """Yields the windows of each bout, numbering the bouts of a recording to keep their names unique."""
    longest = windows = 0
    seen: dict[str, int] = {}
    for bout in bouts:
        seen[bout.recording] = number = seen.get(bout.recording, 0) + 1
        if bout.rate_hz != schema.rate_hz:
            notes.say(f"Resampled from {bout.rate_hz:g} Hz to {schema.rate_hz:g} Hz.")
        signal = resample(bout.signal, bout.rate_hz, schema.rate_hz)
        longest = max(longest, len(signal))
        if len(signal) < schema.window:
            notes.count("Stretches dropped as shorter than one window", 1)
            notes.count("Samples in those stretches", len(signal))
            continue
        cut, starts = cut_windows(signal, schema)
        notes.count("Stretches dropped for having no peak to centre a window on", not len(starts))
        windows += len(starts)
        yield Batch(
            signal=cut,
            label=bout.label,
            subject=bout.subject,
            recording=f"{bout.recording}#{number}",
            start=starts,
            split=bout.split,
            position=bout.position,
        )
    if longest < schema.window:
        raise InputError(
            f"Every recording is shorter than one window: the longest stretch without a gap has {longest} "
            f"samples at {schema.rate_hz:g} Hz, a window {schema.window}. Record for longer, or lower --window."
        )
    if not windows:
        raise InputError("No peak lies far enough from the ends of a recording. Try --windowing=sliding.")


def runs(*keys: np.ndarray) -> list[slice]:
    """Returns the stretches over which none of `keys` changes."""
    changes = np.flatnonzero(np.logical_or.reduce([key[1:] != key[:-1] for key in keys])) + 1
    edges = [0, *changes.tolist(), len(keys[0])]
    return [slice(first, last) for first, last in zip(edges, edges[1:], strict=False) if last > first]
