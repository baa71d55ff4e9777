"""The clock that labels are on. It is decided once for all tables of a kind, and asked for if two fit."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.labels.intervals import Intervals
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.recordings.tables.times import is_a_date
from datasets_builders.signals.clocks import MICROSECONDS

# Clocks that differ by less than this put the labels in the same place.
_ALIKE_US = 1e6
# How many times better than another a clock must fit: if the labels then lie within the recordings, and if not.
_CLEARLY_BETTER, _FAR_BETTER = 5, 100
_WITHIN = 0.75
_DAY_US = MICROSECONDS["days"]


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """The `rows` of a table that are about a segment."""

    segment: Segment
    intervals: Intervals
    rows: np.ndarray

    @property
    def zero_us(self) -> float:
        """When the segment's clock reads zero. Rows that are only counted may have their start in a title."""
        return self.segment.wall.zero_us if self.segment.wall and self.segment.clock == "title" else 0

    @property
    def time_us(self) -> np.ndarray:
        return self.segment.acc.time_us

    def bounds_us(self, clock: str, utc_offset_h: float | None) -> np.ndarray:
        """Returns the intervals on the segment's own clock, if the table is on `clock`."""
        bounds, time_us = self.intervals.bounds[self.rows], self.time_us
        if clock == "samples":
            last = len(time_us) - 1
            beyond_us = np.maximum(0, bounds - last) * np.ptp(time_us) / last
            return time_us[np.clip(bounds, 0, last).astype(int)] + beyond_us
        bounds = bounds * MICROSECONDS[clock.removeprefix("elapsed ")]
        if clock.startswith("elapsed"):
            return bounds + time_us[0]
        zero_us = self.zero_us + (self.shift_h(clock, utc_offset_h) or 0) * MICROSECONDS["h"]
        is_time_of_day = clock == "datetime" and not is_a_date(bounds.min())
        return bounds - zero_us + ((time_us[0] + zero_us) // _DAY_US * _DAY_US if is_time_of_day else 0)

    def shift_h(self, clock: str, utc_offset_h: float | None) -> float | None:
        """Returns how far `clock` is ahead of the segment's, or None if one is local time and no zone is known."""
        wall = self.segment.wall
        if not (wall and clock in MICROSECONDS and is_a_date(self.time_us[0] + self.zero_us)):
            return 0
        if (self.intervals.has_zone or clock != "datetime") == bool(wall.zone):
            return 0
        # A count from 1970, or a time that ends in Z, does not say where it was recorded.
        if wall.zone and wall.zone is not datetime.UTC:
            utc_offset_h = wall.zone.utcoffset(None).total_seconds() / 3600
        return utc_offset_h and (utc_offset_h if wall.zone else -utc_offset_h)


def on_one_clock(
    placements: Sequence[Placement], stated: Mapping[str, Any], notes: Notes
) -> list[np.ndarray]:
    """Returns the intervals of each placement on its segment's clock. `stated` has the keys of study.toml."""
    first, offset_h = placements[0], stated.get("utc_offset_h")
    file, clocks = first.intervals.file, _possible_clocks(placements)
    if (chosen := stated.get("labels_clock")) and chosen not in clocks:
        raise unknown(f"labels_clock for {file}", chosen, clocks)
    bounds = {clock: [each.bounds_us(clock, offset_h) for each in placements] for clock in clocks}
    chosen, *rivals = [chosen] if chosen else _fitting(placements, bounds)
    if rivals:
        lines = " or ".join(f'labels_clock = "{clock}"' for clock in (chosen, *rivals))
        raise InputError(
            f"The times in {file} fit the recordings in more than one way. Elapsed times count from a recording's "
            f"first sample, and others are on its own clock.\nSay which is right in study.toml: {lines}."
        )
    if any(each.shift_h(chosen, offset_h) is None for each in placements):
        raise InputError(
            f"Of {file} and its recordings, one has local times and the other is in UTC.\n"
            "Say in study.toml how many hours local time was ahead of UTC, as in utc_offset_h = 1."
        )
    notes.say(f"The labels' times were read as {chosen}; labels_clock in study.toml overrides this.")
    return bounds[chosen]


def _possible_clocks(placements: Sequence[Placement]) -> list[str]:
    first = placements[0]
    units = [first.intervals.unit] if first.intervals.unit else ["s", "ms", "us", "ns", "samples"]
    times = [unit for unit in units if unit != "samples"]
    dates = [unit for unit in times if is_a_date(first.intervals.bounds.min() * MICROSECONDS[unit])]
    if dates and is_a_date(first.time_us[0] + first.zero_us):
        return dates
    whole = "samples" in units and not any((each.intervals.bounds % 1).any() for each in placements)
    return [*times, *(f"elapsed {unit}" for unit in times), *["samples"] * (whole or not times)]


def _fitting(placements: Sequence[Placement], bounds: Mapping[str, Sequence[np.ndarray]]) -> list[str]:
    """Returns the clock on which the labels best span the recordings, and any that are not far behind."""
    recorded = np.array([each.time_us[[0, -1]] for each in placements])
    spans = {clock: np.array([(each.min(), each.max()) for each in own]) for clock, own in bounds.items()}
    shared = {
        clock: np.maximum(0, np.minimum(span, recorded)[:, 1] - np.maximum(span, recorded)[:, 0])
        for clock, span in spans.items()
    }
    fit = {
        clock: np.average(
            shared[clock] / np.ptp(np.hstack([span, recorded]), axis=1), weights=np.ptp(recorded, axis=1)
        )
        for clock, span in spans.items()
    }
    top = spans[max(fit, key=fit.__getitem__)]
    differs = {clock: np.abs(span - top).max(axis=1) > _ALIKE_US for clock, span in spans.items()}
    best = next(clock for clock in spans if not differs[clock].any())
    margin = _CLEARLY_BETTER if np.median(shared[best] - _WITHIN * np.ptp(top, axis=1)) >= 0 else _FAR_BETTER
    rivals = {fit[clock]: clock for clock in reversed(spans) if shared[clock][differs[clock]].any()}
    return [best, *(clock for own, clock in rivals.items() if own * margin > fit[best])]
