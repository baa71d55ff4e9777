"""Where a file's samples begin and what its columns hold, from its first lines."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Sequence

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File
from datasets_builders.reading.decoded import Decoded
from datasets_builders.reading.delimited import DELIMITERS, MAX_COLUMNS, Body, split_line
from datasets_builders.reading.names import squash
from datasets_builders.reading.parsing import as_number
from datasets_builders.recordings.devices import recognise
from datasets_builders.recordings.devices.base import Head
from datasets_builders.recordings.tables.headers import Header, read_header, spelt
from datasets_builders.recordings.tables.overrides import AXES, for_each_position
from datasets_builders.recordings.tables.positions import headers_by_position
from datasets_builders.recordings.vocabulary import (
    SENSORS,
    names_an_orientation,
    names_another_sensor,
)
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.units import unit_named

_MAX_LINES_ABOVE_HEADER = 120
_ROWS_BELOW = 12
HEAD_LINES = _MAX_LINES_ABOVE_HEADER + _ROWS_BELOW
# So many numbers in a row without names may be a whole window.
_WIDE = 60
# The parts of a quaternion, and angles or lengths.
_NOT_MOTION = "(?:q|quat|quaternion)[wxyz0-3]|(?:roll|pitch|yaw|[xyz])(?:deg|rad|m|cm|mm)|roll|pitch|yaw"


class NoHeaderError(InputError):
    """No row of a file names the axes of a sensor. `has_samples` says whether it might hold them even so."""

    def __init__(self, message: str, *, has_samples: bool = False) -> None:
        super().__init__(message)
        self.has_samples = has_samples


class OtherSensorError(NoHeaderError):
    """A file is a table, and of something other than motion."""


@dataclasses.dataclass(frozen=True, eq=False)
class TableFormat:
    """How to read one position's sensors from a file.

    Attributes:
        body: Where its rows are.
        header: What its columns hold.
        options: Those of its kind of file.
        position: Where the device was worn, if the file says.
        only: For some roles, the texts of which a row must have one in that column to count.
    """

    body: Body | Decoded
    header: Header
    options: ReadOptions
    position: str | None = None
    only: dict[str, list[str]] = dataclasses.field(default_factory=dict)

    @property
    def file(self) -> File:
        return self.body.file


_Found = tuple[Body, str | None, Header]


@dataclasses.dataclass(frozen=True)
class _Row:
    """A line under one delimiter, with the numbers of that line and of those below it."""

    head: Head
    delimiter: str
    numbers: Sequence[int]
    above: Sequence[str]

    def body(self, file: File, header_rows: int) -> Body:
        lines_above = self.numbers[header_rows - 1] if header_rows else self.numbers[0] - 1
        return Body(file, self.delimiter, len(self.head.cells), lines_above)


def find_formats(
    file: File,
    lines: list[tuple[int, str]],
    options: ReadOptions,
    overrides: dict[str, str],
    sensor: str | None,
) -> list[TableFormat]:
    """Finds the first row that gives three axes of a sensor, under any delimiter. Returns a format a position.

    `lines` are the file's first, and `sensor` is what columns called x, y and z hold.
    """
    if not lines:
        raise NoHeaderError(f"{file} is empty. Remove it, or export it again.")
    return [
        TableFormat(body, header, options, named or position)
        for named, own in for_each_position(overrides).items()
        for body, position, header in _first_fitting(file, lines, own, sensor)
    ]


def _first_fitting(
    file: File, lines: list[tuple[int, str]], overrides: dict[str, str], sensor: str | None
) -> list[_Found]:
    places = _places_of_axes(overrides)
    # An E may be an exponent's, and a T or a Z a date-time's.
    last_with_words = max((number for number, line in lines if re.search(r"[^\W\d_eETZ]", line)), default=0)
    past_any_header = [number for number, _ in lines if number > last_with_words][2:]
    for row in _rows(file, lines):
        found = _by_place(file, row, places, overrides) if places else _by_name(file, row, sensor, overrides)
        for _, _, header in found:
            _check(file, header, row)
        if found:
            return found
        if not places and past_any_header and row.numbers[0] >= past_any_header[0]:
            break
    raise _no_header(file, lines, places)


def _rows(file: File, lines: list[tuple[int, str]]) -> Iterator[_Row]:
    """Yields each line that could be a header or a first sample, under each delimiter that parts it."""

    @functools.cache
    def cells(at: int, delimiter: str) -> list[str]:
        return split_line(lines[at][1], delimiter)

    for at in range(min(len(lines), _MAX_LINES_ABOVE_HEADER)):
        title = "\n".join(line for _, line in lines[:at] if not re.match('"?sep=', line))
        below = range(at + 1, min(len(lines), at + 1 + _ROWS_BELOW))
        for delimiter in DELIMITERS:
            if 3 <= len(own := cells(at, delimiter)) <= MAX_COLUMNS:
                head = Head(str(file), file.path.stem, title, own, [cells(row, delimiter) for row in below])
                numbers = [lines[row][0] for row in (at, *below)]
                yield _Row(head, delimiter, numbers, cells(at - 1, delimiter) if at else [])


def _by_name(file: File, row: _Row, sensor: str | None, overrides: dict[str, str]) -> list[_Found]:
    head = row.head
    # Prose has spaces too, but no row of numbers or units below it.
    if row.delimiter == " " and not any(
        _count_numbers(c) >= 3 or _is_row_of_units(c) for c in head.below[:1]
    ):
        return []
    device = recognise(head)
    if head.is_sample and device.columns is None and not overrides:
        return []
    blank = [""] * len(head.cells)
    written = head.cells if device.header_rows == 1 else blank
    plain = list(head.cells) if device.columns is None else [*device.columns, *blank[len(device.columns) :]]
    header_rows = device.header_rows
    if header_rows == 1 and head.below and _is_row_of_units(head.below[0]):
        plain, header_rows = _with_units(plain, head.below[0]), 2
    headers = headers_by_position(written, plain, row.above, device, sensor, overrides)
    return [(row.body(file, header_rows), position, header) for position, header in headers.items()]


def _places_of_axes(overrides: dict[str, str]) -> list[int]:
    """Returns the columns, from 0, of the first sensor whose axes `--headers` gives as numbers."""
    for sensor in SENSORS:
        places = [overrides.get(axis, "") for axis in channel_names([sensor])]
        if all(place.isdecimal() for place in places):
            return [int(place) - 1 for place in places]
    return []


def _by_place(file: File, row: _Row, places: list[int], overrides: dict[str, str]) -> list[_Found]:
    """Starts at the first row that has numbers in `places`. Any header above it still gives units and names."""
    cells = list(row.head.cells)
    if _numbers_the_columns(cells) and len(row.head.below) and not _numbers_the_columns(row.head.below[0]):
        return _by_name(file, row, None, overrides)
    if max(places) >= len(cells) or any(as_number(cells[place]) is None for place in places):
        return []
    device = recognise(row.head)
    named = len(row.above) == len(cells) and _count_numbers(row.above) < 3
    written = row.above if named else [""] * len(cells)
    # Other sensors are not looked for: their columns may be another position's.
    chosen = {axis: "" for axis in AXES if axis not in overrides} | overrides
    header = read_header(written, written, device, None, chosen)
    return [(row.body(file, 0 if device.columns is None else device.header_rows), None, header)]


def _numbers_the_columns(cells: Sequence[str]) -> bool:
    """Tells the header that pandas writes for columns without names."""
    names = list(itertools.dropwhile(lambda cell: not cell, cells))
    return any(names == [str(number) for number in range(first, first + len(names))] for first in (0, 1))


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(as_number(cell) is not None for cell in cells)


def _is_unit(cell: str, quantities: Sequence[str]) -> bool:
    return any(unit_named(quantity, squash(cell)) for quantity in quantities)


def _is_row_of_units(cells: Sequence[str]) -> bool:
    return not _count_numbers(cells) and sum(_is_unit(cell, SENSORS) for cell in cells) >= 3


def _with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    return [
        f"{name} ({squash(unit)})"
        if name and "(" not in name and _is_unit(unit, ("time", *SENSORS))
        else name
        for name, unit in zip(names, itertools.chain(units, itertools.repeat("")), strict=False)
    ]


def _check(file: File, header: Header, row: _Row) -> None:
    line = row.numbers[0]
    if header.bare and "w" in row.head.names:
        raise OtherSensorError(f"{file} holds a quaternion, W, X, Y and Z. Pass the accelerometer's file.")
    if header.bare and (
        names_an_orientation(file.path.stem)
        or re.fullmatch(_NOT_MOTION, squash(header.columns["acc_x"].name))
    ):
        raise OtherSensorError(f"{file} holds angles or places, by its names. Pass the accelerometer's file.")
    if header.doubts:
        raise InputError(
            f"{file}, line {line}: {header.doubts[0]}. Say which column is which with --headers, "
            "by name or by number from 1, as in --headers=time=Clock,acc_x=2."
        )
    for sensor in header.sensors:
        if len({header.columns[axis].unit for axis in channel_names([sensor])} - {None}) > 1:
            raise InputError(
                f"{file}, line {line}, gives the axes of {sensor} different units. Correct the header, "
                "or choose other columns with --headers."
            )
    # Two axes are a misspelt third far more often than a coincidence.
    for sensor in ("acc", "gyro"):
        missing = [axis for axis in channel_names([sensor]) if axis not in header.columns]
        if len(missing) == 1:
            raise InputError(
                f"{file}, line {line}, has no {missing[0]}. Name it with --headers={missing[0]}=NAME."
            )


def _no_header(file: File, lines: list[tuple[int, str]], places: list[int]) -> NoHeaderError:
    """Says what the file has in place of a header, and the one way on that fits it."""
    delimiter = max(DELIMITERS, key=lambda mark: _count_numbers(split_line(lines[-1][1], mark)))
    rows = [split_line(line, delimiter) for _, line in lines]
    first = next((at for at, cells in enumerate(rows) if _count_numbers(cells)), len(rows))
    first = next((at for at, cells in enumerate(rows) if _count_numbers(cells) >= 3), first)
    named = first > 0 and first < len(rows) and len(rows[first - 1]) == len(rows[first])
    number, line = lines[first - named if first < len(rows) else 0]
    names = rows[first - 1][:MAX_COLUMNS] if named else []
    values = [name for name in names if not (spelt("time", name) or re.fullmatch(_NOT_MOTION, squash(name)))]
    if names_another_sensor(file.path.stem) or (len(values) < 3 and len(values) < len(names)):
        return OtherSensorError(
            f"{file} holds no acceleration; line {number} is {line[:80]!r}. Check --source."
        )
    way = "by name or by number from 1" if named else "by number from 1"
    columns = ", ".join(str(place + 1) for place in places)
    lack = (
        f"no row with numbers in the columns {columns}"
        if places
        else "no header that names a sensor's x, y and z"
    )
    ranges = " If each row is a window, give ranges: acc_x=1-128, or with a step acc_x=1-384/3."
    return NoHeaderError(
        f"{file} has {lack}; line {number} is {line[:80]!r}.\n"
        f"Say which columns are which, {way}: --headers=acc_x=N,acc_y=N,acc_z=N, and time=N if there is one. "
        "If it is no recording, give a --layout that leaves it out." + ranges * (len(rows[-1]) >= _WIDE),
        has_samples=sum(_count_numbers(cells) >= 3 for cells in rows[::4]) >= _MAX_LINES_ABOVE_HEADER // 8,
    )
