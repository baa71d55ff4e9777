"""The text of a table's cells, as numbers and as times."""

import datetime
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError

# Says where a row of a column is, for messages.
Place = Callable[[int], str]

_MISSING = ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "∞", "-∞"]
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d %B %Y", "%B %d, %Y"),
)
_CLOCKS = ("%H:%M:%S%.f", "%H:%M:%S%.f%#z", "%H:%M:%S%.f %#z", "%I:%M:%S%.f %p")
_FORMATS = [f"{date}{gap}{clock}" for date, gap, clock in itertools.product(_DATES, " T", _CLOCKS)]
_DAY_US = 86_400e6


def decimal_mark(sensor_cells: pl.Series, time_cells: pl.Series, name: str) -> str:
    """Returns `point` or `comma`, judging by the sensors, or by the time where they are whole numbers."""
    for cells in (sensor_cells, time_cells):
        commas = cells.filter(cells.str.contains(r",\d+(?:[eE][-+]?\d+)?$"))
        points = cells.filter(cells.str.contains(r"\.\d+(?:[eE][-+]?\d+)?$"))
        if len(commas) > len(points):
            if commas.str.contains(_grouped(",", ".")).all():
                raise InputError(
                    f"In {name}, the comma of {commas[0]!r} could mark decimals or thousands. "
                    "Pass --decimal=comma or --decimal=point."
                )
            return "comma"
        if len(points):
            break
    return "point"


def numbers(cells: pl.Series, decimal: str, place: Place) -> np.ndarray:
    """Returns float64 values, NaN for empty cells and for words such as `NA`."""
    if decimal == "point":
        values = cells.cast(pl.Float64, strict=False)
        if values.null_count() == cells.null_count():
            return values.to_numpy()
    mark, other = (".", ",") if decimal == "point" else (",", ".")
    text = cells.str.replace_many(["\N{MINUS SIGN}", mark, other], ["-", ".", "_"])
    values = text.cast(pl.Float64, strict=False)
    if len(odd := (values.is_null() & cells.is_not_null()).arg_true()):
        grouped = text[odd].str.replace_all(r"[\s']", "_")
        mended = grouped.str.replace_all("_", "").cast(pl.Float64, strict=False)
        good = grouped.str.contains(_grouped("_", ".")) | is_missing(cells[odd])
        if not good.all():
            row = odd.filter(~good)[0]
            fault = "is not a number. Correct the cell, or remove the row"
            if re.fullmatch(r"[-+\d.,eE]+", cells[row]):
                fault = f"is not a number with a decimal {decimal}. Correct the cell, or pass --decimal"
            raise InputError(f"{place(row)}: {cells[row][:40]!r} {fault}.")
        values = values.scatter(odd, mended)
    return values.to_numpy()


def as_number(cell: str) -> float | None:
    """Returns the value of one cell, with either decimal mark, if it is a number."""
    text = cell.replace("\N{MINUS SIGN}", "-").replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", text) else None


def is_missing(cells: pl.Series) -> pl.Series:
    """Tells which cells are empty or hold a word for a missing value."""
    return cells.str.to_lowercase().is_in(_MISSING).fill_null(True)


def are_datetimes(cells: pl.Series) -> bool:
    """Tells clock times and dates from numbers."""
    sample = cells.drop_nulls().head(100)
    return sample.str.contains(r"\d:\d|\d[-/.]\w+[-/.]\d{4}|\d{4}[-/]\d").sum() > len(sample) / 2


def datetimes(
    cells: pl.Series, time_format: str | None, place: Place, day_first: bool | None = None
) -> np.ndarray:
    """Returns microseconds since 1970, or without a date since midnight, as float64; NaN for empty cells."""
    cells = cells.set(is_missing(cells), None)
    if cells.null_count() == len(cells):
        return np.full(len(cells), np.nan)
    first = int(cells.is_not_null().arg_max() or 0)
    text, dated = (
        (cells, bool(re.search("%[dFjsD]", time_format))) if time_format else _standardised(cells, first)
    )
    formats = [time_format] if time_format else _FORMATS
    if day_first is not None and not time_format:
        formats = [form for form in _FORMATS if not form.startswith("%m" if day_first else "%d")]
    if not dated:
        text, formats = (
            "1970-01-01 " + text,
            [f"%Y-%m-%d {form}" for form in ([time_format] if time_format else _CLOCKS)],
        )

    readings = {form: _parse(text, form) for form in _fitting(text[first], formats)}
    whole = {form: values for form, values in readings.items() if values.null_count() == cells.null_count()}
    if not whole:
        best = min(readings.values(), key=pl.Series.null_count, default=None)
        row = first if best is None else (best.is_null() & cells.is_not_null()).arg_true()[0]
        raise InputError(
            f"{place(row)}: cannot read the time {cells[row][:40]!r}. "
            "Correct the cell, or describe it, as in --time_format='%d/%m/%Y %H:%M:%S%.f'."
        )
    # Only differences matter, so the order of day and month is in doubt only where it changes them.
    (form, values), *rivals = whole.items()
    for rival_form, rival in rivals:
        if len(differing := ((values - values[first]) != (rival - rival[first])).arg_true()):
            raise InputError(
                f"{place(differing[0])}: {cells[differing[0]]!r} could have the day or the month first. "
                f"Pass --time_format='{form}' or --time_format='{rival_form}'."
            )
    time = values.cast(pl.Float64).to_numpy(writable=True)
    if not dated:  # A clock without a date passes midnight.
        time[np.isfinite(time)] = np.unwrap(time[np.isfinite(time)], period=_DAY_US)
    return time


def has_doubtful_date(cell: str) -> bool:
    """Tells whether a date-time could have the day or the month first."""
    found = re.match(r"(\d\d?)[-/](\d\d?)[-/]", cell)
    return found is not None and int(found[1]) != int(found[2]) and max(map(int, found.groups())) <= 12


def zone_of(cell: str) -> datetime.timezone | None:
    """Returns the offset from UTC that a date-time states."""
    found = re.search(
        r":\d\d(?:[.,:]\d+)? ?(?:(Z|UTC|GMT)|(?:UTC|GMT)?([-+])([01]\d):?([0-5]\d)?)(?: ?\[.*\])?$", cell
    )
    if not found:
        return None
    offset = datetime.timedelta(hours=int(found[3] or 0), minutes=int(found[4] or 0))
    return datetime.timezone(-offset if found[2] == "-" else offset)


def _fitting(cell: str, formats: Sequence[str]) -> list[str]:
    """Returns the formats that read a cell. Trying all of them on each of a study's files would be slow."""
    if len(formats) > 1:
        marks = {mark for mark in "/-" if mark in cell.partition(":")[0]}
        formats = [form for form in formats if {mark for mark in "/-" if mark in form} == marks]
        formats = [form for form in formats if ("T" in form) == bool(re.search(r"\dT ?\d", cell))]
    return [form for form in formats if not _parse(pl.Series([cell]), form).null_count()]


def _standardised(cells: pl.Series, first: int) -> tuple[pl.Series, bool]:
    """Rewrites what no format can describe, and tells whether the times have a date."""
    sample = "\n".join(cells.drop_nulls().head(100))
    if re.search(r":\d\d,\d|:\d\d:\d\d:\d", sample):
        cells = cells.str.replace(r"(:\d\d:\d\d):(\d)|(:\d\d),(\d)", "${1}${3}.${2}${4}")
    if "]" in sample:  # Java names the zone after its offset.
        cells = cells.str.replace(r" ?\[[\w/+-]+\]$", "")
    if "UTC" in sample:
        cells = cells.str.replace(r" ?UTC$", "Z").str.replace("UTC", "", literal=True)
    if re.fullmatch(r"\d+:\d\d\.\d+", cells[first]):  # Minutes and seconds, as spreadsheets show them.
        cells = "00:" + cells
    return cells, not re.match(r"\d+:", cells[first])


def _parse(text: pl.Series, form: str) -> pl.Series:
    try:
        return text.str.to_datetime(form, time_unit="us", strict=False, cache=False).dt.epoch("us")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"Cannot use --time_format={form!r}: {str(error).splitlines()[0]}") from error


def _grouped(separator: str, mark: str) -> str:
    """Returns the pattern of a number with separators between its thousands."""
    return rf"^[-+]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:[{mark}]\d*)?$"
