"""From the rows of a table to segments: one person doing one thing, each sensor in order on its own clock."""

import dataclasses
from collections.abc import Iterator
from typing import Literal

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S, ReadOptions
from datasets_builders.reading.names import name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.times import WallClock, microseconds
from datasets_builders.recordings.tables.values import NAME_ROLES, Table
from datasets_builders.signals import clocks
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.grouping import groups, runs

_MAX_RATE_HZ = 2100
# Fewer samples than this say little about a rate.
_SAMPLES_FOR_A_RATE = 10
_REPEAT_US = 200_000
_OF_A_RECORDING = ("subject", "recording", "clip")

Clock = Literal["numbers", "dates", "title", "flag"]


@dataclasses.dataclass(frozen=True, eq=False)
class SensorSeries:
    """One sensor's `values` [samples, 3] at rising `time_us`, with its unit where that is known."""

    time_us: np.ndarray
    values: np.ndarray
    unit: str | None
    rate_hz: float | None

    def __len__(self) -> int:
        return len(self.time_us)

    def __getitem__(self, samples: slice | np.ndarray) -> "SensorSeries":
        return dataclasses.replace(self, time_us=self.time_us[samples], values=self.values[samples])


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """Sensors that were recorded together, and the `NAME_ROLES` that the table gives them.

    `clock` says whether time came from `numbers`, from `dates`, or from counting rows at the rate of the
    file's `title` or of a `flag`. `wall` tells the time of day, if the table does.
    """

    by_sensor: dict[str, SensorSeries]
    names: dict[str, str]
    clock: Clock
    wall: WallClock | None = None

    @property
    def acc(self) -> SensorSeries:
        return self.by_sensor["acc"]


def split_segments(table: Table, options: ReadOptions, notes: Notes) -> Iterator[Segment]:
    """Yields the segments of a table. The order of its rows matters only if it has no time."""
    codes = {role: _codes(table, role) for role in NAME_ROLES}
    time_us, wall = microseconds(table, max(groups(*codes.values()), key=len), notes)
    usable = np.isfinite(time_us)
    notes.count("Rows dropped for an empty time", np.sum(~usable))
    if not usable.any():
        raise InputError(f"{table.form.file} has an empty time column. Pass --headers=time= and --rate_hz.")
    if table.time is not None and "clip" not in table.names:
        stray = _strays(time_us, usable, codes)
        notes.count("Rows dropped for a time far from all others", stray.sum())
        usable &= ~stray
    for role, (names, index) in table.names.items():
        empty = np.array([not name for name in names])[index] & usable
        if role == "subject" and empty.mean() > 0.5:
            raise InputError(
                f"Most rows of {table.form.file} have no subject. Fill it in on every row, "
                "or pass --headers=subject= to ignore that column."
            )
        if role == "activity" and options.keep_unlabelled:
            continue
        if role != "recording" or empty.mean() < 0.5:
            notes.count(f"Rows dropped for an empty {role}", empty.sum())
            usable &= ~empty

    kept = np.flatnonzero(usable)
    if table.time is None:
        bouts = [kept[run] for run in runs(*(code[kept] for code in codes.values()))]
    else:
        bouts = [
            kept[rows[bout]]
            for rows in groups(*(codes[role][kept] for role in _OF_A_RECORDING))
            for bout in _split_at_new_activity(time_us[kept[rows]], codes["activity"][kept[rows]])
        ]
    del kept
    for bout in bouts:
        given = {role: names[index[bout[0]]] for role, (names, index) in table.names.items()}
        for rows in _split_at_restarts(table, time_us, bout, notes):
            by_sensor = {name: _series(table, name, time_us, rows, options, notes) for name in table.sensors}
            yield Segment(
                {name: series for name, series in by_sensor.items() if series}, given, _clock(table), wall
            )


def _clock(table: Table) -> Clock:
    if table.time is None or "samples" in (table.time_unit, table.form.options.time_unit):
        return "title" if table.form.header.device.rate_hz else "flag"
    return "dates" if table.time_unit == "datetime" else "numbers"


def _codes(table: Table, role: str) -> np.ndarray:
    """Numbers each row's name, the same for spellings of one name."""
    if role not in table.names:
        return np.zeros(len(table), np.int8)
    names, index = table.names[role]
    return np.unique([name_key(name) for name in names], return_inverse=True)[1].astype(np.int32)[index]


def _strays(time_us: np.ndarray, usable: np.ndarray, codes: dict[str, np.ndarray]) -> np.ndarray:
    """Marks the rows whose time is far from the rest of their recording."""
    rows, stray = np.flatnonzero(usable), np.zeros(len(usable), bool)
    for own in groups(*(codes[role][rows] for role in _OF_A_RECORDING)):
        stray[rows[own]] = clocks.strays(time_us[rows[own]])
    return stray


def _split_at_new_activity(time_us: np.ndarray, activity: np.ndarray) -> list[np.ndarray]:
    """Splits one person's rows wherever the activity changes."""
    order = np.lexsort((activity, time_us))
    in_turn = runs(activity[order])
    changes = time_us[order[[run.start for run in in_turn]]]
    # Nobody changes activity ten times in a second: each activity has a clock of its own.
    if np.any(changes[10:] - changes[:-10] < 1e6):
        return groups(activity)
    return [np.sort(order[run]) for run in in_turn]


def _split_at_restarts(
    table: Table, time_us: np.ndarray, rows: np.ndarray, notes: Notes
) -> Iterator[np.ndarray]:
    """Yields rows in order of time and without copies, once for each time that the clock started."""
    if np.all(np.diff(time_us[rows]) > 0):
        yield rows
        return
    order = np.argsort(time_us[rows], kind="stable")
    tied = np.flatnonzero(np.diff(time_us[rows[order]]) == 0)
    for values in table.sensors.values():
        earlier, later = (values[rows[order[at]]].view(np.int32) for at in (tied, tied + 1))
        tied = tied[(earlier == later).all(axis=1)]
    notes.count("Rows dropped as copies of another", len(tied))
    rows = np.delete(rows, order[tied + 1])

    pieces = clocks.split_at_restarts(time_us[rows], MAX_GAP_S * 1e6)
    notes.count("Cuts where the clock starts again", len(pieces) - 1)
    for piece in pieces:
        time = time_us[rows[piece]]
        notes.count("Rows put in order that were earlier than the row above", np.sum(np.diff(time) < 0))
        yield rows[piece][np.argsort(time, kind="stable")]


def _series(
    table: Table, sensor: str, time_us: np.ndarray, rows: np.ndarray, options: ReadOptions, notes: Notes
) -> SensorSeries | None:
    time, values = time_us[rows], table.sensors[sensor][rows]
    whole = np.isfinite(values).all(axis=1)
    if not whole.all():
        notes.count(f"Samples of {sensor} with an empty cell, bridged or cut at like a pause", np.sum(~whole))
        # Losing the very first or last sample would move or cost a window, so those copy their neighbour.
        for end, neighbour in ((0, 1), (-1, -2)) if len(time) > 2 else ():
            if whole[neighbour] and not whole[end]:
                values[end], whole[end] = (
                    np.where(np.isfinite(values[end]), values[end], values[neighbour]),
                    True,
                )
        time, values = time[whole], values[whole]
    if table.form.header.device.repeats_values and len(time):
        fresh = _updates(time, values)
        notes.count(f"Samples of {sensor} dropped for repeating a value between updates", np.sum(~fresh))
        time, values = time[fresh], values[fresh]
    if not len(time):
        return None

    samples = len(time)
    first = np.flatnonzero(np.diff(time, prepend=-np.inf))
    if len(first) < samples:
        notes.count(f"Samples of {sensor} averaged with another of the same time", samples - len(first))
        sums = np.add.reduceat(values, first, dtype=np.float64)
        time, values = time[first], (sums / np.diff(first, append=samples)[:, None]).astype(np.float32)

    rate_hz = None
    if samples >= _SAMPLES_FOR_A_RATE:
        rate_hz = clocks.clock_rate(time / 1e6, options.max_gap_s or MAX_GAP_S) if len(time) > 1 else 0.0
        _check_clock(table, sensor, rate_hz, samples / len(time))
    header = table.form.header
    if rate_hz is None and "clip" in table.names:
        rate_hz = header.device.rate_hz or table.form.options.rate_hz
    written = (header.columns[axis].unit for axis in channel_names([sensor]))
    unit = next(filter(None, written), header.device.units.get(sensor))
    return SensorSeries(time, values, unit, rate_hz)


def _updates(time_us: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Marks a sensor's own readings in a log where it repeats itself, or is zero, until its next one."""
    changed = np.diff(values, axis=0, prepend=np.zeros((1, 3), values.dtype)).any(axis=1)
    # A phone at rest can truly repeat itself. Keeping a value now and then stops that looking like a gap.
    held_us = time_us - np.maximum.accumulate(np.where(changed, time_us, time_us[0]))
    return changed | ((np.diff(held_us // _REPEAT_US, prepend=0) > 0) & np.logical_or.accumulate(changed))


def _check_clock(table: Table, sensor: str, rate_hz: float, rows_a_time: float) -> None:
    file = table.form.file
    # A clock in whole milliseconds rightly gives ties at high rates.
    if rows_a_time > 1.5 and rate_hz < 200:
        raise InputError(
            f"In {file}, {rows_a_time:.1f} different rows share each timestamp.\n"
            "If a column tells recordings, sensors or positions apart, name it, as in --headers=recording=NAME; "
            "if the clock is too coarse, "
            "pass --headers=time= and --rate_hz."
        )
    if clocks.is_too_slow(rate_hz) or rate_hz > _MAX_RATE_HZ:
        fault = (
            "more than any phone gives" if rate_hz > _MAX_RATE_HZ else "too low for activity, which needs 10"
        )
        raise InputError(
            f"{file} has {sensor} at a rate of {rate_hz:.3g} Hz, {fault}.\nIf the time was misread, pass "
            "--time_unit; if it only counts rows, pass --headers=time= and --rate_hz."
        )
