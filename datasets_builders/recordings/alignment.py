"""Putting the sensors of a segment on one regular clock, in stretches without a gap."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S, ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals.clocks import nominal_rate
from datasets_builders.signals.grouping import split_where
from datasets_builders.signals.resampling import regular_times, resample_at

# Sensors never start at quite the same moment. One that is this late holds its first value until then.
_SLACK_S = 0.05
_UNCOVERED = "Samples of acc dropped because another sensor was not running"


def common_rate(segments: Sequence[Segment], chosen_hz: float | None, where: str, notes: Notes) -> float:
    """Returns the chosen rate, or else the nominal rate at which most of the time was recorded."""
    seconds: dict[float, float] = collections.defaultdict(float)
    measured = []
    for segment in segments:
        if rate_hz := segment.acc.rate_hz:
            seconds[nominal_rate(rate_hz)] += len(segment.acc) / rate_hz
            measured.append(rate_hz)
    if not measured:
        raise InputError(
            f"{where} is shorter than one window: no activity has more than a few samples in a row."
        )
    common_hz = float(chosen_hz or max(sorted(seconds), key=lambda rate: seconds[rate]))
    span = " to ".join(dict.fromkeys(f"{rate:.1f}" for rate in (min(measured), max(measured))))
    advice = "" if chosen_hz else "; --rate_hz overrides this"
    notes.say(f"Acceleration came at {span} Hz and was put on a regular clock of {common_hz:g} Hz{advice}.")
    return common_hz


def filled_sensors(
    segments: Sequence[Segment], sensors: tuple[str, ...], options: ReadOptions, notes: Notes
) -> tuple[str, ...]:
    """Leaves out a gyroscope that nobody asked for and that has columns but no values."""
    empty = any(segment.acc.rate_hz and "gyro" not in segment.by_sensor for segment in segments)
    if options.sensors is None and "gyro" in sensors and empty:
        notes.say("The gyroscope was left out, because its columns are empty in some recording.")
        return ("acc",)
    return sensors


def align(
    segment: Segment, sensors: Sequence[str], rate_hz: float, where: str, options: ReadOptions, notes: Notes
) -> Iterator[tuple[float, np.ndarray]]:
    """Yields each stretch that all `sensors` cover: its start in µs, and float32 [time, channels]."""
    max_gap_s = options.max_gap_s or MAX_GAP_S
    lacking = [sensor for sensor in ("acc", *sensors) if not segment.by_sensor.get(sensor)]
    if lacking and segment.acc and segment.acc.rate_hz:
        raise InputError(f"{where} has no usable {lacking[0]} values. Leave that sensor out of --sensors.")
    if lacking:  # A few stray rows, or none.
        notes.count(_UNCOVERED, len(segment.acc))
        return
    origin_us = segment.acc.time_us[0]
    times = {sensor: (segment.by_sensor[sensor].time_us - origin_us) / 1e6 for sensor in ("acc", *sensors)}
    lead = times["acc"]

    # For each sample of acceleration, the gapless piece of each sensor that it falls in, or -1.
    pieces, covered, cut = {}, np.ones(len(lead), bool), np.zeros(len(lead) - 1, bool)
    for sensor, time in times.items():
        steps = np.diff(time)
        slices = split_where(steps > max_gap_s)
        slack = 0 if sensor == "acc" else _SLACK_S
        index = np.searchsorted(time[[piece.start for piece in slices]] - slack, lead, side="right") - 1
        covered &= (index >= 0) & (lead <= (time[[piece.stop - 1 for piece in slices]] + slack)[index])
        cut |= index[1:] != index[:-1]
        pieces[sensor] = slices, index.astype(np.int32)
        notes.count(f"Cuts where {sensor} pauses for over {max_gap_s:g} s", len(slices) - 1)
        if own_hz := segment.by_sensor[sensor].rate_hz:
            holes = (steps > 1.75 / own_hz) & (steps <= max_gap_s)
            notes.count(f"Shorter pauses in {sensor} bridged by interpolation", holes.sum())
    if not covered.any() and segment.acc.rate_hz:
        raise InputError(f"The sensors of {where} never run at the same time. Pass --sensors=acc.")
    notes.count(_UNCOVERED, np.sum(~covered))

    for run in split_where(cut | (covered[1:] != covered[:-1])):
        if covered[run.start]:
            ticks = regular_times(lead[run.start], lead[run.stop - 1], rate_hz)
            signal = np.empty((len(ticks), 3 * len(sensors)), np.float32)
            for number, sensor in enumerate(sensors):
                slices, index = pieces[sensor]
                piece = slices[index[run.start]]
                values = resample_at(
                    times[sensor][piece], segment.by_sensor[sensor].values[piece], ticks, rate_hz
                )
                signal[:, 3 * number : 3 * number + 3] = values
            yield origin_us + ticks[0] * 1e6, signal
