"""Cutting a study's recordings by their intervals."""

import collections
import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Description
from datasets_builders.recordings.labels.clock import Placement, on_one_clock
from datasets_builders.recordings.labels.intervals import Intervals
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.recordings.tables.times import is_a_date
from datasets_builders.signals.grouping import grouped, runs

# Other sensors keep this much beyond an interval, so that they still cover its ends.
_MARGIN_US = 1e6
_TOLERATED_OVERLAP = 0.02
_UNLABELLED, _DISPUTED = -1, -2


def cut_by_intervals(
    labels: Mapping[RawRecording, tuple[Intervals, np.ndarray]],
    rename: Callable[[str], str],
    description: Description,
    notes: Notes,
) -> dict[RawRecording, list[Segment]]:
    """Takes each recording's table and its rows there. Returns its labelled parts, and any rest that is kept."""
    recordings = {
        Placement(segment, *labels[recording]): recording
        for recording in labels
        for segment in recording.segments
        if len(segment.acc) > 1
    }
    bounds: dict[Placement, np.ndarray] = {}
    for kind in grouped([each for each in recordings if len(each.rows)], lambda each: each.intervals.unit):
        bounds.update(zip(kind, on_one_clock(kind, description.clock, notes), strict=True))

    parts: dict[RawRecording, list[Segment]] = {recording: [] for recording in labels}
    uses: collections.Counter[tuple[Intervals, str | None, bytes]] = collections.Counter()
    for placement, recording in recordings.items():
        own = _cut(placement, bounds.get(placement, np.zeros((0, 2))), rename, description, notes)
        parts[recording] += own
        if any(part.names["activity"] for part in own) and not is_a_date(
            placement.time_us[0] + placement.zero_us
        ):
            uses[placement.intervals, recording.export.position, placement.rows.tobytes()] += 1

    if bare := [recording for recording, own in parts.items() if not own]:
        message = (
            f"{bare[0]} has no sample in an interval of {labels[bare[0]][0].file}. "
            "Check its times, and its names of subjects and recordings."
        )
        if len(bare) == len(parts):
            raise InputError(message)
        notes.warn(f"{message} Recordings left out for that: {len(bare):,}.")
    if shared := [intervals.file for (intervals, *_), count in uses.items() if count > 1]:
        notes.warn(
            f"The same intervals of {shared[0]} labelled several recordings, each on a clock of its own. "
            "Unless they followed one timetable, give it a subject or recording column."
        )
    return parts


def _cut(
    placement: Placement,
    bounds_us: np.ndarray,
    rename: Callable[[str], str],
    description: Description,
    notes: Notes,
) -> list[Segment]:
    """Neighbours with one label are joined, unless clips are taken whole."""
    time_us, written = placement.time_us, placement.intervals.names["activity"]
    names, codes = np.unique(
        ["", *(written[row] and rename(written[row]) for row in placement.rows)], return_inverse=True
    )
    code, begins = np.full(len(time_us), _UNLABELLED, np.int32), np.zeros(len(time_us) + 1, bool)
    for (first, last), own in zip(
        np.searchsorted(time_us, np.round(bounds_us) - 0.5), codes[1:], strict=True
    ):
        if own:
            begins[first] = description.options.windowing == "whole"
            code[first:last] = np.where(np.isin(code[first:last], (_UNLABELLED, own)), own, _DISPUTED)
    if description.options.keep_unlabelled:
        code[code == _UNLABELLED] = 0
    notes.count("Samples dropped for lying in no interval of the labels", np.sum(code == _UNLABELLED))
    notes.count("Samples dropped for lying in intervals with different labels", np.sum(code == _DISPUTED))
    if np.mean(code == _DISPUTED) > _TOLERATED_OVERLAP:
        notes.warn(
            f"Intervals with different labels overlap in {placement.intervals.file}. Keep one label for each moment."
        )
    parts = runs(code, np.cumsum(begins[:-1], dtype=np.int32))
    return [
        _part(placement.segment, run, str(names[code[run.start]])) for run in parts if code[run.start] >= 0
    ]


def _part(segment: Segment, samples: slice, activity: str) -> Segment:
    acc = segment.acc[samples]
    by_sensor = {}
    for sensor, series in segment.by_sensor.items():
        first, last = np.searchsorted(series.time_us, acc.time_us[[0, -1]] + (-_MARGIN_US, _MARGIN_US))
        by_sensor[sensor] = series[max(0, first - 1) : last + 1]
    return dataclasses.replace(
        segment, by_sensor=by_sensor | {"acc": acc}, names=segment.names | {"activity": activity}
    )
