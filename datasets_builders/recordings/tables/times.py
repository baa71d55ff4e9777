"""When each row of a table was recorded: on the table's own clock, and by the clock on the wall."""

import contextlib
import dataclasses
import datetime

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading import parsing
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.headers import TICKS
from datasets_builders.recordings.tables.values import Table
from datasets_builders.signals import clocks
from datasets_builders.signals.clocks import MICROSECONDS

# From 2001 to 2100. A number in this range tells the date.
_DATES_US = 1e15, 4.1e15


def is_a_date(time_us: float) -> bool:
    """Tells whether a clock that reads so counts from 1970."""
    return bool(_DATES_US[0] < time_us < _DATES_US[1])


@dataclasses.dataclass(frozen=True)
class WallClock:
    """A table's clock reads zero at `zero_us` after 1970. Without a `zone`, that is local time.

    Unless it is `dated`, only the time of day is known.
    """

    zero_us: float = 0.0
    zone: datetime.timezone | None = None
    dated: bool = True

    def at(self, time_us: float) -> datetime.datetime | datetime.time | None:
        """Returns the moment of a reading of the table's clock, unless that is absurd."""
        if not 0 <= self.zero_us + time_us < _DATES_US[1]:
            return None
        moment = datetime.datetime.fromtimestamp((self.zero_us + time_us) / 1e6, self.zone or datetime.UTC)
        moment = moment.replace(tzinfo=self.zone)
        return moment if self.dated else moment.timetz()


def microseconds(table: Table, longest_run: np.ndarray, notes: Notes) -> tuple[np.ndarray, WallClock | None]:
    """Returns whole microseconds, so that the same moments in any unit become the same numbers.

    The rows of `longest_run` are of one recording, and show the unit where nothing states it.
    """
    device, options = table.form.header.device, table.form.options
    if table.time is None or table.time_unit == "samples" or options.time_unit == "samples":
        started = WallClock(device.start_s * 1e6, device.zone) if device.start_s else None
        return _counted(table, notes), started
    if table.time_unit == "datetime":
        time_us, changes = clocks.without_clock_changes(table.time)
        notes.count("Hours put back where the clocks changed", changes)
        wall = _of_text(cell := table.first_times.get("time", ""), np.nanmax(time_us, initial=0))
        wall = dataclasses.replace(wall, zone=wall.zone or device.zone)
        is_sure = options.time_format or device.day_first is not None or not parsing.has_doubtful_date(cell)
        return time_us, dataclasses.replace(wall, dated=wall.dated and bool(is_sure))
    if device.counter and table.time_unit == TICKS and not options.time_unit:
        notes.say(f"Time was read as {device.name}'s ticks of {device.counter.tick_s * 1e3:.3g} ms.")
        ticks, known = table.time.copy(), np.isfinite(table.time)
        ticks[known] = np.unwrap(ticks[known], period=device.counter.period)
        return np.round(ticks * device.counter.tick_s * 1e6), None
    time, wraps = clocks.without_wraps(table.time)
    notes.count("Times that the clock's counter ran over, and was carried on", wraps)
    if options.time_unit:
        unit, basis = str(options.time_unit), "--time_unit"
    elif table.time_unit:
        unit, basis = table.time_unit, "the header"
    else:
        unit, basis = (
            clocks.likely_unit(time[longest_run]),
            "the size of its steps; --time_unit overrides this",
        )
        notes.choose(table.form.file, "time_unit", unit, "Judged from the size of the steps.")
    notes.say(f"Time was read as {unit}, from {basis}.")
    with np.errstate(over="ignore"):  # An absurd time becomes infinite, and is dropped like an empty one.
        time_us = np.round(time * MICROSECONDS[unit])
    return time_us, _of_numbers(time_us[longest_run[len(longest_run) // 2]], unit) or _of_other_column(
        table, time_us[0]
    )


def _counted(table: Table, notes: Notes) -> np.ndarray:
    device, file = table.form.header.device, table.form.file
    if not (rate_hz := device.rate_hz or table.form.options.rate_hz):
        fault = "has no time column" if table.time is None else "counts samples, and has no times"
        other_way = ", or name the column with --headers=time=NAME" * (table.time is None)
        raise InputError(f"{file} {fault}. Pass the rate that it was recorded at as --rate_hz{other_way}.")
    basis = (
        ("the file" if "clip" in table.names else f"{device.name}'s title") if device.rate_hz else "--rate_hz"
    )
    notes.say(f"Rows without a time were taken to come at {rate_hz:g} Hz, from {basis}.")
    return (np.arange(len(table)) if table.time is None else table.time) * (1e6 / rate_hz)


def _of_text(cell: str, latest_us: float) -> WallClock:
    return WallClock(zone=parsing.zone_of(cell), dated=latest_us > 400 * MICROSECONDS["days"])


def _of_numbers(time_us: float, unit: str) -> WallClock | None:
    if unit == "days":  # As a spreadsheet or MATLAB counts local time.
        zeros_us = [-days * MICROSECONDS["days"] for days in clocks.DAYS_TO_1970]
        return next((WallClock(zero) for zero in zeros_us if 0 < time_us + zero < _DATES_US[1]), None)
    return WallClock(zone=datetime.UTC) if is_a_date(time_us) else None


def _of_other_column(table: Table, first_us: float) -> WallClock | None:
    """Apps that count from the start often write the date beside it."""
    if not (cell := table.first_times.get("other_time")) or not np.isfinite(first_us):
        return None
    if (number := parsing.as_number(cell)) is not None:
        readings = (number * MICROSECONDS[unit] for unit in ("s", "ms", "us", "ns"))
        dates = [each for each in readings if is_a_date(each)]
        return WallClock(dates[0] - first_us, datetime.UTC) if dates else None
    with contextlib.suppress(InputError):
        if parsing.are_datetimes(cells := pl.Series([cell])) and not parsing.has_doubtful_date(cell):
            moment_us = parsing.datetimes(cells, None, str)[0]
            return dataclasses.replace(_of_text(cell, moment_us), zero_us=moment_us - first_us)
    return None
