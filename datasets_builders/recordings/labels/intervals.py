"""Labels as a table of intervals: reading one, and cutting a recording by it."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading import parsing
from datasets_builders.reading.archives import File
from datasets_builders.reading.decoded import frames_of
from datasets_builders.reading.delimited import DELIMITERS, Body, first_lines, split_line
from datasets_builders.reading.names import clean_name, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.tables.headers import places_of, spelt
from datasets_builders.recordings.tables.overrides import parse_overrides
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals.clocks import MICROSECONDS
from datasets_builders.signals.grouping import runs
from datasets_builders.signals.units import unit_named

LABEL_WORDS = "labels?|annotations?|events?|intervals?|segments?|activities"
_AROUND = "(?:label|activity|event|time|timestamp|t|sample|index|frame)?(?:{})(?:time|timestamp|datetime)?(?:in)?(.*)"
_BOUNDS = {"start": "start|begin|onset|from", "end": "end|stop|finish|offset|to", "duration": "duration"}
_SAMPLES = "samples?|index|idx|rows?|frames?"
_LABELS = "labels|annotation|event|trialtype|action|exercise|behaviou?r|name"
_FILES = "file|filename|path|filepath"
# Other sensors keep this much beyond an interval, so that they still cover its ends.
_MARGIN_US = 1e6
_TOLERATED_OVERLAP = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class Intervals:
    """The rows of a table of labels.

    Attributes:
        file: Where they are from.
        bounds: float64 [intervals, 2], each from its start up to its end.
        unit: Of `bounds`: one of time, `sample`, `datetime`, or None if the header does not say.
        names: `label`, and `subject` and `recording` if the table has them, a name a row.
        has_zone: Whether date-times say their time zone.
    """

    file: File
    bounds: np.ndarray
    unit: str | None
    names: dict[str, list[str]]
    has_zone: bool


def read_intervals(file: File, options: ReadOptions) -> Intervals | None:
    """Reads a table that has a label, a start, and an end or a duration. Returns None for any other file."""
    try:
        lines = first_lines(file, options.encoding, 10)
    except InputError:
        return None
    for number, line in lines:
        may_be_a_header = re.search(_BOUNDS["start"], squash(line))
        for delimiter in DELIMITERS if may_be_a_header or number == lines[0][0] else "":
            names = split_line(line, delimiter)
            if may_be_a_header and (found := _columns(names)):
                return _read(Body(file, delimiter, len(names), number), *found, options)
            # As Audacity and many annotation tools write it.
            numeric = [parsing.as_number(name) is not None for name in names]
            if (
                number == lines[0][0]
                and numeric == [True, True, False]
                and re.search(LABEL_WORDS, squash(file.path.stem))
            ):
                return _read(Body(file, delimiter, 3, 0), {"start": 0, "end": 1, "label": 2}, {}, options)
    return None


def read_described_intervals(file: File, options: ReadOptions, names: Mapping[str, str]) -> Intervals:
    """Reads a table whose columns `headers` gives, by name or by number. `names` are those in its path."""
    overrides = {
        role: name for role, name in parse_overrides(options.headers, intervals=True).items() if name
    }
    for number, line in first_lines(file, options.encoding, 10):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            found = {
                role.replace("activity", "label"): places_of(name, cells) for role, name in overrides.items()
            }
            is_row = all(name.isdecimal() for name in overrides.values())
            if is_row:
                found = {
                    role.replace("activity", "label"): [int(name) - 1] for role, name in overrides.items()
                }
            if not all(len(own) == 1 and 0 <= own[0] < len(cells) for own in found.values()):
                continue
            places = {role: own[0] for role, own in found.items()}
            if is_row and not re.fullmatch(r"[-+\d][-+\d.,:/ TZeE]*", cells[places["start"]]):
                continue
            if not ("label" in places or "activity" in names) or not places.keys() & {"end", "duration"}:
                raise InputError(
                    f"The headers of {file} need an activity, and an end or a duration. Add them."
                )
            unit: str | None = "sample" if options.time_unit == "samples" else options.time_unit
            units = dict.fromkeys(_BOUNDS, unit) | ((_columns(cells) or ({}, {}))[1] if unit is None else {})
            intervals = _read(Body(file, delimiter, len(cells), number - is_row), places, units, options)
            in_path = {
                role.replace("activity", "label"): [name] * len(intervals.bounds)
                for role, name in names.items()
            }
            return dataclasses.replace(
                intervals,
                names={role: own for role, own in (intervals.names | in_path).items() if role != "position"},
            )
    raise InputError(
        f"{file} has no row with the columns {', '.join(overrides.values())}. Check its headers."
    )


def _columns(names: Sequence[str]) -> tuple[dict[str, int], dict[str, str | None]] | None:
    """Returns the place of each role, and the units that the names of the bounds give."""
    places: dict[str, int] = {}
    units: dict[str, str | None] = {}
    for index, name in enumerate(names):
        word = squash(name)
        for role, pattern in _BOUNDS.items():
            found = re.fullmatch(_AROUND.format(pattern), word)
            if (
                found
                and role not in places
                and (not found[1] or unit_named("time", found[1]) or re.fullmatch(_SAMPLES, found[1]))
            ):
                places[role] = index
                units[role] = "sample" if re.search(_SAMPLES, word) else unit_named("time", found[1])
        for role, fits in (
            ("label", spelt("activity", name)),
            ("subject", spelt("subject", name)),
            ("recording", spelt("recording", name) or re.fullmatch(_FILES, word)),
        ):
            if fits:
                places.setdefault(role, index)
    other_label = next((at for at, name in enumerate(names) if re.fullmatch(_LABELS, squash(name))), None)
    if other_label is not None:
        places.setdefault("label", other_label)
    is_prediction = "confidence" in names  # A timeline from `predict`.
    complete = {"label", "start"} <= places.keys() and places.keys() & {"end", "duration"}
    return (places, units) if complete and not is_prediction else None


def _read(
    body: Body, places: dict[str, int], units: dict[str, str | None], options: ReadOptions
) -> Intervals:
    file = body.file
    table = pl.concat(frames_of(body, places, options.encoding, Notes()))
    table = table.filter(pl.any_horizontal(pl.col(list(places)).is_not_null()))
    dated = parsing.are_datetimes(table["start"])

    def values(role: str) -> np.ndarray:
        def place(row: int) -> str:
            return f"{file}, line {table['line'][row]}, {role}"

        if dated and role != "duration":
            return parsing.datetimes(table[role], options.time_format, place)
        decimal = options.decimal or parsing.decimal_mark(table[role], table["start"], str(file))
        return parsing.numbers(table[role], decimal, place)

    start, unit = values("start"), "datetime" if dated else units.get("start") or units.get("end")
    if "end" in places:
        end = values("end")
    else:
        own = units.get("duration") or ("s" if dated else unit)
        same = own == unit or own not in MICROSECONDS or unit not in MICROSECONDS
        end = start + values("duration") * (1 if same else MICROSECONDS[str(own)] / MICROSECONDS[str(unit)])
    if (bad := np.flatnonzero(~(np.isfinite(start + end) & (start <= end)))).size:
        raise InputError(
            f"{file}, line {table['line'][int(bad[0])]}, has no start and end in that order. Correct it."
        )
    names: dict[str, list[str]] = {
        role: [clean_name(name or "") for name in table[role]]
        for role in ("label", "subject", "recording")
        if role in places
    }
    has_zone = dated and parsing.zone_of(str(table["start"][0])) is not None
    return Intervals(file, np.column_stack([start, end]), unit, names, has_zone)


def cut_by_intervals(
    segment: Segment,
    intervals: Intervals,
    rows: np.ndarray,
    labels: Sequence[str],
    start_s: float,
    notes: Notes,
    *,
    keeps_the_rest: bool = False,
    each_apart: bool = False,
) -> list[Segment]:
    """Returns the parts of `segment` that lie in the intervals `rows`, which have `labels`, named by their activity.

    `start_s` is the moment at which the segment's clock reads zero. If it `keeps_the_rest`, the parts that lie in
    no interval are among them, with an empty activity. Neighbours with one label are joined, unless `each_apart`.
    """
    time_us = segment.by_sensor["acc"].time_us
    if not len(rows) or len(time_us) < 2:
        return [_part(segment, slice(None), "")] if keeps_the_rest and len(time_us) > 1 else []
    bounds = _on_the_clock(segment, intervals, intervals.bounds[rows], start_s * 1e6, notes)
    names, codes = np.unique(labels, return_inverse=True)
    unlabelled, disputed = -1, -2
    code = np.full(len(time_us), unlabelled, np.int32)
    begins = np.zeros(len(time_us) + 1, bool)
    for (first, last), own in zip(np.searchsorted(time_us, np.round(bounds) - 0.5), codes, strict=True):
        if names[own]:
            begins[first] = each_apart
            code[first:last] = np.where(np.isin(code[first:last], (unlabelled, own)), own, disputed)
    if keeps_the_rest:
        code[code == unlabelled], names = len(names), np.append(names, "")
    notes.count("Samples dropped for lying in no interval of the labels", np.sum(code == unlabelled))
    notes.count("Samples dropped for lying in intervals with different labels", np.sum(code == disputed))
    if np.mean(code == disputed) > _TOLERATED_OVERLAP:
        notes.warn(
            f"Intervals with different labels overlap in {intervals.file}. Keep one label for each moment."
        )
    parts = runs(code, np.cumsum(begins[:-1], dtype=np.int32))
    return [_part(segment, run, str(names[code[run.start]])) for run in parts if code[run.start] >= 0]


def _part(segment: Segment, samples: slice, activity: str) -> Segment:
    acc = segment.by_sensor["acc"][samples]
    by_sensor = {"acc": acc}
    for sensor, series in segment.by_sensor.items():
        first, last = np.searchsorted(series.time_us, acc.time_us[[0, -1]] + (-_MARGIN_US, _MARGIN_US))
        if sensor != "acc":
            by_sensor[sensor] = series[max(0, first - 1) : last + 1]
    return dataclasses.replace(segment, by_sensor=by_sensor, names=segment.names | {"activity": activity})


def _on_the_clock(
    segment: Segment, intervals: Intervals, bounds: np.ndarray, zero_us: float, notes: Notes
) -> np.ndarray:
    """Returns `bounds` on the segment's clock, read in the way that makes them span most nearly what it does."""
    time_us = segment.by_sensor["acc"].time_us
    first, last = time_us[0], time_us[-1]
    readings = {}
    for unit in [intervals.unit] if intervals.unit else ("s", "ms", "us", "ns", "sample"):
        if unit == "sample":
            if np.all(bounds == np.round(bounds)):
                step = (last - first) / (len(time_us) - 1)
                beyond = np.maximum(0, bounds - (len(time_us) - 1)) * step
                readings["numbers of samples, from 0"] = (
                    time_us[np.clip(bounds, 0, len(time_us) - 1).astype(int)] + beyond
                )
            continue
        size, name = bounds * MICROSECONDS[unit], "times" if unit == "datetime" else unit
        readings[f"{name} on the recording's clock"] = size - zero_us
        readings[f"{name} from the recording's first sample"] = size + first
        if unit == "datetime":
            day_us = 24 * MICROSECONDS["h"]
            readings["times on the recording's day"] = size + (first + zero_us) // day_us * day_us - zero_us

    def share(name: str) -> float:
        low, high = readings[name].min(), readings[name].max()
        shared = max(0, min(high, last) - max(low, first)) / (max(high, last) - min(low, first))
        return float(f"{shared:.3g}")  # So that of two readings that fit alike, the first is taken.

    best = max(readings, key=share, default=None)
    if best is None or not share(best):
        return np.zeros_like(bounds) - np.inf
    notes.say(f"The labels' intervals were read as {best}.")
    if (
        intervals.unit == "datetime"
        and not intervals.has_zone
        and segment.clock == "numbers"
        and "first" not in best
    ):
        notes.warn(
            f"The times in {intervals.file} have no zone, and were taken as UTC. If they are local, add it: +01:00."
        )
    if intervals.unit != "datetime" and segment.clock == "dates" and "clock" in best:
        notes.warn(
            f"{intervals.file} counts from 1970 in UTC, and the recording has date-times. If those are local "
            "times without a zone, give the labels as local times too."
        )
    return readings[best]
