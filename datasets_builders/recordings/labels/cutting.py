"""Cutting a study's recordings by their intervals."""

import collections
from collections.abc import Callable

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.labels.intervals import Intervals, cut_by_intervals
from datasets_builders.recordings.labels.lookup import LabelFiles
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.recordings.tables.segments import Segment

# A clock that reads more than this tells the date, and so is shared by all recordings.
_EPOCH_US = 1e14


class IntervalCutter:
    """Cuts recordings by their intervals, and keeps count of what does not add up."""

    def __init__(
        self, files: LabelFiles, rename: Callable[[str], str], options: ReadOptions, notes: Notes
    ) -> None:
        self._files, self._rename, self._notes = files, rename, notes
        self._keeps_the_rest, self._each_apart = bool(options.keep_unlabelled), options.windowing == "whole"
        self._unlabelled: list[str] = []
        self._uses: collections.Counter[tuple[Intervals, str | None, bytes]] = collections.Counter()

    def cut(self, recording: RawRecording, intervals: Intervals, names: dict[str, str]) -> list[Segment]:
        """Returns the labelled parts of a recording that has these `names` from its path, and any rest that is kept."""
        export, first = recording.export, recording.segments[0]
        rows = self._files.rows(intervals, export, names | first.names)
        labels = [label and self._rename(label) for label in map(intervals.names["label"].__getitem__, rows)]
        start_s = export.formats[0].header.device.start_s if first.clock == "title" else 0
        found = []
        for segment in recording.segments:
            parts = cut_by_intervals(
                segment,
                intervals,
                rows,
                labels,
                start_s,
                self._notes,
                keeps_the_rest=self._keeps_the_rest,
                each_apart=self._each_apart,
            )
            labelled = [part for part in parts if part.names["activity"]]
            if labelled and labelled[0].by_sensor["acc"].time_us[0] + start_s * 1e6 < _EPOCH_US:
                self._uses[intervals, export.position, rows.tobytes()] += 1
            found += parts
        if not found:
            self._unlabelled.append(f"{recording} has no sample in an interval of {intervals.file}.")
        return found

    def report(self, *, any_labelled: bool) -> None:
        """Warns of recordings that got no label, and of intervals that were used more than once."""
        if self._unlabelled:
            message = f"{self._unlabelled[0]} Check its times, and its names of subjects and recordings."
            if not any_labelled:
                raise InputError(message)
            self._notes.warn(f"{message} Recordings left out for that: {len(self._unlabelled):,}.")
        if shared := [intervals.file for (intervals, *_), count in self._uses.items() if count > 1]:
            self._notes.warn(
                f"The same intervals of {shared[0]} labelled several recordings, each on a clock of its own. "
                "Unless they followed one timetable, give it a subject or recording column."
            )
