"""Reading a table of labelled intervals."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading import parsing
from datasets_builders.reading.archives import File
from datasets_builders.reading.decoded import frames_of
from datasets_builders.reading.delimited import DELIMITERS, Body, first_lines, split_line
from datasets_builders.reading.names import clean_name, name_key, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.headers import places_of, spelt
from datasets_builders.recordings.tables.overrides import parse_overrides
from datasets_builders.signals.clocks import MICROSECONDS
from datasets_builders.signals.units import unit_named

LABEL_WORDS = "labels?|annotations?|events?|intervals?|segments?|activities"
_AROUND = "(?:label|activity|event|time|timestamp|t|sample|index|frame)?(?:{})(?:time|timestamp|datetime)?(?:in)?(.*)"
_BOUNDS = {"start": "start|begin|onset|from", "end": "end|stop|finish|offset|to", "duration": "duration"}
_SAMPLES = "samples?|index|idx|rows?|frames?"
# The roles of names, each with the words that only a table of labels has for it.
_NAMES = {
    "activity": "labels|annotation|event|trialtype|action|exercise|behaviou?r|name",
    "subject": "who",
    "recording": "file|filename|path|filepath",
}
_A_TIME = r"[-+\d][-+\d.,:/ TZeE]*"


@dataclasses.dataclass(frozen=True, eq=False)
class Intervals:
    """The rows of a table of labels.

    Attributes:
        file: Where they are from.
        bounds: float64 [intervals, 2], each from its start up to its end.
        unit: Of `bounds`: one of time, `samples`, `datetime`, or None if the header does not say.
        names: `activity`, and `subject` and `recording` if the table has them, a name a row.
        has_zone: Whether date-times say their time zone.
    """

    file: File
    bounds: np.ndarray
    unit: str | None
    names: dict[str, list[str]]
    has_zone: bool

    @functools.cached_property
    def rows_by_name(self) -> dict[str, dict[str, list[int]]]:
        """For the subjects and the recordings, if the table has them, the rows of each name's key."""
        index: dict[str, dict[str, list[int]]] = {role: {} for role in self.names if role != "activity"}
        for role, rows in index.items():
            for row, name in enumerate(self.names[role]):
                rows.setdefault(name_key(name.replace("\\", "/")), []).append(row)
        return index


def read_intervals(file: File, options: ReadOptions) -> Intervals | None:
    """Reads a table that has a label, a start, and an end or a duration. Returns None for any other file."""
    try:
        lines = first_lines(file, options.encoding, 10)
    except InputError:
        return None
    for number, line in lines:
        for delimiter in DELIMITERS if re.search(_BOUNDS["start"], squash(line)) else "":
            places, unit, duration_unit = _columns(names := split_line(line, delimiter))
            # A timeline from `predict` has a confidence.
            if _is_complete(places) and "confidence" not in names:
                return _read(Body(file, delimiter, len(names), number), places, unit, duration_unit, options)
    # Audacity and many annotation tools write no header.
    if lines and re.search(LABEL_WORDS, squash(file.path.stem)):
        for delimiter in DELIMITERS:
            if [parsing.as_number(cell) is None for cell in split_line(lines[0][1], delimiter)] == [0, 0, 1]:
                return _read(
                    Body(file, delimiter, 3, 0), {"start": 0, "end": 1, "activity": 2}, None, None, options
                )
    return None


def read_described_intervals(file: File, options: ReadOptions, names: Mapping[str, str]) -> Intervals:
    """Reads a table whose columns `headers` gives, by name or by number. `names` are those in its path."""
    headers = {role: name for role, name in parse_overrides(options.headers, intervals=True).items() if name}
    if not _is_complete({**headers, **names}):
        raise InputError(f"The headers of {file} need an activity, and an end or a duration. Add them.")
    by_place = all(map(str.isdecimal, headers.values()))
    for (number, line), delimiter in itertools.product(first_lines(file, options.encoding, 10), DELIMITERS):
        cells = split_line(line, delimiter)
        written = [""] * len(cells) if by_place else cells
        places = {role: at for role, name in headers.items() for at in places_of(name, written)}
        if len(places) == len(headers) and (not by_place or re.fullmatch(_A_TIME, cells[places["start"]])):
            units = (options.time_unit, None) if options.time_unit else _columns(cells)[1:]
            intervals = _read(Body(file, delimiter, len(cells), number - by_place), places, *units, options)
            intervals.names.update(
                {role: [names[role]] * len(intervals.bounds) for role in _NAMES if role in names}
            )
            return intervals
    raise InputError(f"{file} has no row with the columns {', '.join(headers.values())}. Check its headers.")


def _is_complete(roles: Collection[str]) -> bool:
    return "activity" in roles and "start" in roles and ("end" in roles or "duration" in roles)


def _columns(names: Sequence[str]) -> tuple[dict[str, int], str | None, str | None]:
    """Returns the place of each role, and the units that the names give to the bounds and to a duration."""
    places: dict[str, int] = {}
    units: dict[str, str | None] = {}
    for index, name in enumerate(names):
        word = squash(name)
        for role, pattern in _BOUNDS.items():
            if (found := re.fullmatch(_AROUND.format(pattern), word)) and (not found[1] or _unit(found[1])):
                places.setdefault(role, index)
                units.setdefault(role, "samples" if re.search(_SAMPLES, word) else _unit(found[1]))
    # The usual names come first, so that `label` wins over `name`.
    for role in _NAMES:
        usual = [at for at, name in enumerate(names) if spelt(role, name)]
        other = [at for at, name in enumerate(names) if re.fullmatch(_NAMES[role], squash(name))]
        if usual or other:
            places[role] = (usual or other)[0]
    return places, units.get("start") or units.get("end"), units.get("duration")


def _unit(word: str) -> str | None:
    return "samples" if re.fullmatch(_SAMPLES, word) else unit_named("time", word)


def _read(
    body: Body, places: dict[str, int], unit: str | None, duration_unit: str | None, options: ReadOptions
) -> Intervals:
    file = body.file
    table = pl.concat(frames_of(body, places, options.encoding, Notes()))
    table = table.filter(pl.any_horizontal(pl.col(list(places)).is_not_null()))
    if len(table) and (below_header := _unit(squash(str(table["start"][0])))):
        table, unit = table[1:], unit or below_header
    if dated := parsing.are_datetimes(table["start"]):
        unit, duration_unit = "datetime", duration_unit or "s"

    def values(role: str) -> np.ndarray:
        def place(row: int) -> str:
            return f"{file}, line {table['line'][row]}, {role}"

        if dated and role != "duration":
            return parsing.datetimes(table[role], options.time_format, place)
        decimal = options.decimal or parsing.decimal_mark(table[role], table["start"], str(file))
        return parsing.numbers(table[role], decimal, place)

    start = values("start")
    scale = (
        MICROSECONDS[duration_unit] / MICROSECONDS[unit]
        if duration_unit in MICROSECONDS and unit in MICROSECONDS
        else 1
    )
    end = values("end") if "end" in places else start + values("duration") * scale
    if (bad := np.flatnonzero(~(np.isfinite(start + end) & (start <= end)))).size:
        raise InputError(
            f"{file}, line {table['line'][int(bad[0])]}, has no start and end in that order. Correct it."
        )
    names = {role: [clean_name(name or "") for name in table[role]] for role in _NAMES if role in places}
    has_zone = dated and parsing.zone_of(str(table["start"][0])) is not None
    return Intervals(file, np.column_stack([start, end]), unit, names, has_zone)
