"""The text of a table's cells, as numbers and as times."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from datasets_builders.errors import InputError

# Says where a row of a column is, for messages.
Place = Callable[[int], str]

_MISSING = ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "∞", "-∞"]
# Applied in turn, these make a format of a date-time. Polars infers none with the month first, AM or a month's name.
_FORMAT_OF = {
    r"(:\d\d(?:\.\d+)? ?)(?:Z|[-+]\d\d:?\d*)$": r"\1%#z",
    r"\d+:\d\d:\d\d(?:\.\d+)?": "%H:%M:%S%.f",
    r"\d+:\d\d": "%H:%M",
    r"(?i)%H(.*)[AP]M$": r"%I\1%p",
    r"^\d{4}(\W)\d+\W\d+": r"%Y\1%m\1%d",
    r"^\d+(\W)\d+\W\d{4}": r"%d\1%m\1%Y",
    r"^\d+(\W)[A-Za-z]+\W\d{4}": r"%d\1%B\1%Y",
    r"^[A-Za-z]+ \d+, \d{4}": "%B %d, %Y",
}
# What no format can describe: a comma or a colon before the fraction, a zone by name, and minutes without hours.
_REWRITES = {
    r"(:\d\d:\d\d):(\d)|(:\d\d),(\d)": "${1}${3}.${2}${4}",
    r" ?\[[\w/+-]+\]$": "",
    r" ?UTC$": "Z",
    "UTC": "",
    r"^(\d+:\d\d\.\d+)$": "00:${1}",
    r"^(\d+:)": "1970-01-01 ${1}",
}
_DAY_US = 86_400e6


def decimal_mark(sensor_cells: pl.Series, time_cells: pl.Series, name: str) -> str:
    """Returns `point` or `comma`, judging by the sensors, or by the time where they are whole numbers."""
    for cells in (sensor_cells, time_cells):
        if cells.dtype != pl.String:
            break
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
    if decimal == "point" or cells.dtype != pl.String:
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
    sample = cells.drop_nulls().head(100).cast(pl.String)
    return sample.str.contains(r"\d:\d|\d[-/.]\w+[-/.]\d{4}|\d{4}[-/]\d").sum() > len(sample) / 2


def datetimes(
    cells: pl.Series, time_format: str | None, place: Place, day_first: bool | None = None
) -> np.ndarray:
    """Returns microseconds since 1970, or without a date since midnight, as float64; NaN for empty cells."""
    if cells.dtype == pl.Datetime:
        return cells.dt.epoch("us").cast(pl.Float64).to_numpy()
    text = cells = cells.set(is_missing(cells), None)
    if (first := cells.is_not_null().arg_max()) is None or cells[first] is None:
        return np.full(len(cells), np.nan)
    if time_format:
        formats = [time_format]
        if not re.search("%[dFjsD]", time_format):
            text, formats = "1970-01-01 " + text, [f"%Y-%m-%d {time_format}"]
    else:
        for pattern, replacement in _REWRITES.items():
            if re.search(pattern, "\n".join(text.slice(first, 100).drop_nulls()), re.MULTILINE):
                text = text.str.replace(pattern, replacement)
        form = text[first].replace("%", "%%")
        for pattern, replacement in _FORMAT_OF.items():
            form = re.sub(pattern, replacement, form)
        both = [form, re.sub("^%d([-/])%m", r"%m\1%d", form)]
        formats = list(dict.fromkeys(both if day_first is None else [both[not day_first]]))

    readings = sorted(((form, _parse(text, form)) for form in formats), key=lambda pair: pair[1].null_count())
    (form, values), (rival_form, rival) = readings[0], readings[-1]
    if len(unread := (values.is_null() & cells.is_not_null()).arg_true()):
        raise InputError(
            f"{place(unread[0])}: cannot read the time {cells[unread[0]][:40]!r}. "
            "Correct the cell, or describe it, as in --time_format='%d/%m/%Y %H:%M:%S%.f'."
        )
    # Only differences matter, so the order of day and month is in doubt only where it changes them.
    if rival.null_count() == values.null_count() and len(
        differing := ((values - rival) != (values - rival)[first]).arg_true()
    ):
        raise InputError(
            f"{place(differing[0])}: {cells[differing[0]]!r} could have the day or the month first. "
            f"Pass --time_format='{form}' or --time_format='{rival_form}'."
        )
    time = values.cast(pl.Float64).to_numpy(writable=True)
    if (
        text[first].startswith("1970-01-01") and text[first] != cells[first]
    ):  # Without a date, it passes midnight.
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


def _parse(text: pl.Series, form: str) -> pl.Series:
    try:
        return text.str.to_datetime(form, time_unit="us", strict=False, cache=False).dt.epoch("us")
    except pl.exceptions.PolarsError:  # A format that Polars cannot use reads no cell.
        return text.clear(len(text)).cast(pl.Int64)


def _grouped(separator: str, mark: str) -> str:
    """Returns the pattern of a number with separators between its thousands."""
    return rf"^[-+]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:[{mark}]\d*)?$"
