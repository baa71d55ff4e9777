"""The rows of one file, as columns of numbers and names."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading import parsing
from datasets_builders.reading.decoded import frames_of
from datasets_builders.reading.names import NO_NAME, clean_name
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.formats import TableFormat
from datasets_builders.signals.channels import channel_names

NAME_ROLES = ("subject", "recording", "clip", "activity")


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file that have a role, row for row. Empty cells are NaN, or "" among names.

    Attributes:
        time: float64 in `time_unit`, or None if there is no such column.
        time_unit: The unit, if the header gives it or the cells are date-times.
        sensors: float32 [rows, 3] for each sensor, in the file's units.
        names: For each of `NAME_ROLES` that is there, the names and each row's index into them.
        first_times: The text of the first row's `time` and `other_time`, where it has them.
    """

    form: TableFormat
    time: np.ndarray | None
    time_unit: str | None
    sensors: dict[str, np.ndarray]
    names: dict[str, tuple[list[str], np.ndarray]]
    first_times: dict[str, str]

    def __len__(self) -> int:
        return len(next(iter(self.sensors.values())))


def read_table(form: TableFormat, sensors: list[str], notes: Notes) -> Table:
    """Reads the time, the names and `sensors`, a block at a time so that text never piles up in memory."""
    columns, options = form.header.columns, form.options
    axes = channel_names(sensors)
    roles = [*axes, *(role for role in ("time", *NAME_ROLES) if role in columns)]
    decimal: str | None = options.decimal
    dated, first_times = False, dict[str, str]()
    parts: list[pl.DataFrame] = []
    header_lines: list[int] = []
    for frame in _frames(form, roles, header_lines, notes):
        if not parts:
            time = frame["time"] if "time" in columns else frame[axes[0]].clear()
            dated = "time" in columns and (
                (bool(options.time_format) and time.dtype == pl.String) or parsing.are_datetimes(time)
            )
            sample = frame.unpivot(axes)["value"]
            decimal = decimal or parsing.decimal_mark(sample, time.clear() if dated else time, str(form.file))
            first_times = {
                role: str(frame[role][0] or "") for role in ("time", "other_time") if role in columns
            }
        converted = []
        for role in roles:
            if role in axes or (role == "time" and not dated):
                values = pl.Series(
                    role, parsing.numbers(frame[role], str(decimal), _place(form, role, frame))
                )
                converted.append(values if role == "time" else values.cast(pl.Float32))
        parts.append(frame.with_columns(converted).drop("other_time", strict=False))
    if not parts:
        raise InputError(f"{form.file} has a header but no rows. Remove it, or export it again.")

    table = pl.concat(parts, rechunk=False)
    del parts
    if header_lines and not {"time", "recording"} & columns.keys():  # Only the header shows where one ends.
        table = table.with_columns(
            recording=pl.Series(np.searchsorted(header_lines, table["line"]) + 1).cast(pl.String)
        )
    notes.count("Rows read", len(table))
    clock, unit = None, None
    if dated:
        place = _place(form, "time", table)
        clock = parsing.datetimes(table["time"], options.time_format, place, form.header.device.day_first)
        unit = "datetime"
    elif "time" in columns:
        clock, unit = table["time"].to_numpy(), columns["time"].unit
    return Table(
        form,
        clock,
        unit,
        {sensor: table.select(channel_names([sensor])).to_numpy(order="c") for sensor in sensors},
        {
            role: _names(table[role], () if role == "activity" else NO_NAME)
            for role in NAME_ROLES
            if role in table
        },
        first_times,
    )


def _frames(
    form: TableFormat, roles: list[str], header_lines: list[int], notes: Notes
) -> Iterator[pl.DataFrame]:
    """Yields the rows that count and hold anything. Those that repeat the header go to `header_lines`."""
    columns = form.header.columns
    indices = {role: columns[role].index for role in (*roles, *form.only, "other_time") if role in columns}
    for frame in frames_of(form.body, indices, form.options.encoding, notes):
        for role, values in form.only.items():
            if frame.drop_nulls(roles[0])[role].null_count():
                notes.say(f"Rows with an empty {role} were dropped.")
            frame = frame.filter(pl.col(role).is_in(values))
        if frame[roles[0]].null_count():
            frame = frame.filter(pl.any_horizontal(pl.col(roles).is_not_null()))
        first = frame[roles[0]]
        if first.dtype == pl.String and (repeated := first.eq_missing(columns[roles[0]].name)).any():
            notes.count("Repeated header rows dropped", int(repeated.sum()))
            header_lines.extend(frame["line"].filter(repeated))
            frame = frame.filter(~repeated)
        if len(frame):
            yield frame


def _place(form: TableFormat, role: str, frame: pl.DataFrame) -> parsing.Place:
    return lambda row: f"{form.file}, line {frame['line'][row]}, column {form.header.columns[role].name!r}"


def _names(column: pl.Series, empty: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    written = column.fill_null("").unique().sort()
    names = ["" if name.lower() in empty else clean_name(name) for name in written]
    return names, column.fill_null("").cast(pl.Enum(written)).to_physical().to_numpy()
