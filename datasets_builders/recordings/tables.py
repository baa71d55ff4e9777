"""One delimited text file, as people and apps save it, to columns of numbers and names."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading import cells
from datasets_builders.reading.archives import File
from datasets_builders.reading.delimited import DELIMITERS, PADDING, split_line
from datasets_builders.reading.names import clean_name
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import text_blocks
from datasets_builders.recordings.headers import Header, parse_overrides, read_header
from datasets_builders.signals.channels import channel_names

NAME_ROLES = ("subject", "recording", "activity")

_MAX_LINES_ABOVE_HEADER = 100


class NoHeaderError(InputError):
    """No row of a file names the axes of a sensor."""


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """Where a file's header is, and what it says."""

    file: File
    header: Header
    delimiter: str
    width: int
    line: int


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file that have a role, row for row. Empty cells are NaN, or "" among names.

    Attributes:
        time: float64 in `time_unit`, or None if there is no such column.
        time_unit: The unit, if the header gives it or the cells are date-times.
        sensors: float32 [rows, 3] for each sensor, in the file's units.
        names: For each of `NAME_ROLES` that is there, the names and each row's index into them.
    """

    form: TableFormat
    time: np.ndarray | None
    time_unit: str | None
    sensors: dict[str, np.ndarray]
    names: dict[str, tuple[list[str], np.ndarray]]

    def __len__(self) -> int:
        return len(next(iter(self.sensors.values())))


def find_format(file: File, options: ReadOptions) -> TableFormat:
    """Finds the first row that names three axes of a sensor, under any delimiter."""
    overrides = parse_overrides(options.headers)
    head = next(text_blocks(file, options.encoding, Notes()), "")[: 2**18]
    lines = [(number, line) for number, line in enumerate(head.split("\n"), 1) if line.strip()]
    if not lines:
        raise NoHeaderError(f"{file} is empty. Remove it, or export it again.")
    nearest, most_roles = lines[0], 0
    for number, line in lines[:_MAX_LINES_ABOVE_HEADER]:
        if not overrides and not re.search("[a-df-z]", line.lower()):  # Numbers only.
            continue
        for delimiter in DELIMITERS:
            names = split_line(line, delimiter)
            header = read_header(names, file.path.stem, overrides)
            if header.sensors:
                _check_header(file, number, header)
                return TableFormat(file, header, delimiter, len(names), number)
            if len(header.columns) > most_roles:
                nearest, most_roles = (number, line), len(header.columns)
    raise NoHeaderError(
        f"{file} has no header that names a sensor's x, y and z; line {nearest[0]} is {nearest[1][:80]!r}.\n"
        "Give it one, parted by commas, semicolons or tabs, or pass --headers=acc_x=A1,acc_y=A2,acc_z=A3."
    )


def read_table(form: TableFormat, sensors: list[str], options: ReadOptions, notes: Notes) -> Table:
    """Reads the time, the names and `sensors`, a block at a time so that text never piles up in memory."""
    columns = form.header.columns
    axes = channel_names(sensors)
    roles = [*axes, *(role for role in ("time", *NAME_ROLES) if role in columns)]
    decimal: str | None = options.decimal
    dated = None
    parts = []
    for frame in _frames(form, roles, options, notes):
        if dated is None:
            time = frame["time"] if "time" in columns else frame[axes[0]].clear()
            dated = "time" in columns and (bool(options.time_format) or cells.are_datetimes(time))
            sample = pl.concat(frame[axis] for axis in axes)
            decimal = decimal or cells.decimal_mark(sample, time.clear() if dated else time, str(form.file))
        converted = []
        for role in roles:
            if role in axes or (role == "time" and not dated):
                values = pl.Series(role, cells.numbers(frame[role], str(decimal), _place(form, role, frame)))
                converted.append(values if role == "time" else values.cast(pl.Float32))
        parts.append(frame.with_columns(converted))
    if not parts:
        raise InputError(f"{form.file} has a header but no rows. Remove it, or export it again.")

    table = pl.concat(parts, rechunk=False)
    del parts
    notes.count("Rows read", len(table))
    clock, unit = None, None
    if dated:
        clock, unit = (
            cells.datetimes(table["time"], options.time_format, _place(form, "time", table)),
            "datetime",
        )
    elif "time" in columns:
        clock, unit = table["time"].to_numpy(), columns["time"].unit
    return Table(
        form,
        clock,
        unit,
        {sensor: table.select(channel_names([sensor])).to_numpy(order="c") for sensor in sensors},
        {role: _names(table[role]) for role in NAME_ROLES if role in columns},
    )


def _frames(
    form: TableFormat, roles: list[str], options: ReadOptions, notes: Notes
) -> Iterator[pl.DataFrame]:
    """Yields the trimmed text of the rows that hold anything, with the line number of each."""
    blocks = text_blocks(form.file, options.encoding, notes)
    below_header = "".join(next(blocks).split("\n", form.line)[form.line :])
    columns = form.header.columns
    # One column more than the header has, to catch rows that have too many cells.
    numbered = form.delimiter.join(map(str, range(form.width + 1)))
    indices = {role: columns[role].index for role in roles} | {"excess": form.width}
    line = form.line + 1
    for block in itertools.chain([below_header], blocks):
        text = f"{numbered}\n{block}"
        # Unless some cell opens with a quotation mark, any that occur are just text, as in 5" screen.
        quoted = '"' in text and ('\n"' in text or f'{form.delimiter}"' in text)
        try:
            raw = pl.read_csv(
                text.encode(),
                separator=form.delimiter,
                quote_char='"' if quoted else None,
                columns=sorted(set(indices.values())),
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError as error:
            odd = next((n for n, row in enumerate(block.split("\n")) if row.count('"') % 2), 0)
            raise InputError(
                f"{form.file}, line {line + odd} or later, has a quotation mark out of place. Remove it."
            ) from error
        frame = raw.select(pl.col(str(index)).alias(role) for role, index in indices.items())
        # Trimming takes as long as parsing, and most large files have nothing to trim.
        if any(character in block for character in PADDING.replace(form.delimiter, "")):
            frame = frame.select(pl.all().str.strip_chars(PADDING)).select(pl.all().replace("", None))
        frame = frame.with_row_index("line", offset=line)
        line += block.count("\n")
        if len(long := frame.filter(pl.col("excess").is_not_null())):
            raise InputError(
                f"{form.file}, line {long['line'][0]}, has more cells than the header's {form.width}. "
                "Put quotes around cells that hold the delimiter, or save the table with semicolons."
            )
        filled = frame.drop("excess").filter(pl.any_horizontal(pl.col(roles).is_not_null()))
        frame = filled.filter(pl.col(roles[0]).ne_missing(columns[roles[0]].name))
        notes.count("Repeated header rows dropped", len(filled) - len(frame))
        if len(frame):
            yield frame


def _check_header(file: File, line: int, header: Header) -> None:
    if header.doubts:
        raise InputError(
            f"{file}, line {line}: {header.doubts[0]}. "
            "Say which column is which with --headers, as in --headers=time=Clock,acc_x=A1."
        )
    for sensor in header.sensors:
        if len({header.columns[axis].unit for axis in channel_names([sensor])}) > 1:
            raise InputError(f"{file}, line {line}, gives the axes of {sensor} different units. Use one.")
    # Two axes are a misspelt third far more often than a coincidence.
    for sensor in ("acc", "gyro"):
        missing = [axis for axis in channel_names([sensor]) if axis not in header.columns]
        if len(missing) == 1:
            raise InputError(
                f"{file}, line {line}, has no {missing[0]}. Name it with --headers={missing[0]}=NAME."
            )


def _place(form: TableFormat, role: str, frame: pl.DataFrame) -> cells.Place:
    return lambda row: f"{form.file}, line {frame['line'][row]}, column {form.header.columns[role].name!r}"


def _names(column: pl.Series) -> tuple[list[str], np.ndarray]:
    written = column.fill_null("").unique().sort()
    # Not every word for a missing number: NA may be someone's initials, and none an activity.
    names = [
        "" if name.lower() in ("nan", "null", "n/a", "#n/a", "<na>") else clean_name(name) for name in written
    ]
    return names, column.fill_null("").cast(pl.Enum(written)).to_physical().to_numpy()
