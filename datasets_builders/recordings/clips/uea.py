"""The .ts and .arff files of the UEA archive of time series."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File
from datasets_builders.reading.containers import NoTableError, table_file
from datasets_builders.reading.text import numbered_lines
from datasets_builders.recordings.clips.base import NAMES, Clips, stacked
from datasets_builders.recordings.tables.headers import places_of, spelt

SUFFIXES = (".ts", ".arff")

_Lines = Iterator[tuple[int, str]]
_CELL = re.compile(r"""( ?'[^']*' ?| ?"[^"]*" ?|[^,]*),""")
_ATTRIBUTE = re.compile(r"""@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(.*)""", re.IGNORECASE)


def read(file: File, options: ReadOptions, overrides: dict[str, str]) -> Clips | File:
    """Returns a file's windows. An ARFF file that is a plain table is returned as that."""
    lines, head = _lines(file, options.encoding), []
    for _, line in lines:
        if line.lower() == "@data":
            break
        if line.startswith("@"):
            head.append(line)
    else:
        raise NoTableError(f"{file} has no line @data, so it holds no time series. Check --source.")
    if file.path.suffix.lower() == ".ts":
        return _ts(file, head, lines)
    attributes = _attributes(head)
    if any(attributes.values()):
        return _relational(file, attributes, lines, overrides)
    if re.search(r"Dimension\d+_", file.path.stem):
        raise NoTableError(f"{file} holds one channel of a UEA dataset. Pass the file that has them all.")
    if not attributes:
        raise NoTableError(f"{file} names no attribute, so it holds no table. Check --source.")
    rows = [_cells(file, *line, len(attributes)) for line in lines]
    table = pl.DataFrame(rows, dict.fromkeys(attributes, pl.String), orient="row")
    return table_file(file.path, table.select(pl.all().replace("", None)).clone)


def _lines(file: File, encoding: str | None) -> _Lines:
    every = ((number, line.strip(" \t\x1a")) for number, line in numbered_lines(file, encoding))
    return ((number, line) for number, line in every if line[:1] not in "#%")


def _ts(file: File, head: Sequence[str], lines: _Lines) -> Clips:
    true = {words[0]: words[2:] for line in head if (words := line.lower().split())[1:2] == ["true"]}
    classes = true.get("@classlabel")
    if "@timestamps" in true:
        raise InputError(
            f"{file} has a time beside each value, which is not read. Save it with @timeStamps false."
        )
    windows, labels = [], []
    for number, line in lines:
        channels = line.split(":")
        if true.keys() & {"@classlabel", "@targetlabel"}:
            labels.append(channels.pop().strip())
            if classes and labels[-1].lower() not in classes:
                raise InputError(
                    f"{file}, line {number}, has the label {labels[-1][:40]!r}, which @classLabel does not list. "
                    "If the file was cut short, get a new copy."
                )
        windows.append(_window(file, number, channels))
    names = {"activity": pl.Series(labels, dtype=pl.String)} if "@classlabel" in true else {}
    return Clips(stacked(file, windows), names=names)


def _window(file: File, number: int, channels: Sequence[str]) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            return np.array(
                [channel.replace("?", "nan").split(",") for channel in channels], np.float32, ndmin=2
            ).T
    except ValueError as error:
        raise InputError(
            f"{file}, line {number}, has a value that is no number, or channels of unequal length. Correct it."
        ) from error


def _attributes(head: Sequence[str]) -> dict[str, bool]:
    """Returns each attribute's name, and whether it is a series. Those within a series are its samples."""
    found: dict[str, bool] = {}
    in_a_series = False
    for line in head:
        if line.lower().startswith("@end"):
            in_a_series = False
        elif not in_a_series and (attribute := _ATTRIBUTE.fullmatch(line)):
            in_a_series = found[attribute[1].strip("'\"")] = attribute[2].lower().startswith("relational")
    return found


def _cells(file: File, number: int, line: str, count: int) -> list[str]:
    if line.startswith("{"):
        raise InputError(
            f"{file}, line {number}, is in ARFF's sparse form, which is not read. Save it in full."
        )
    # The csv module takes only one kind of quotation mark, and no cell as long as a series.
    cells = [cell.strip() for cell in _CELL.findall(f"{line},")]
    if len(cells) != count:
        raise InputError(
            f"{file}, line {number}, has {len(cells)} values for {count} attributes. Correct it."
        )
    return ["" if cell == "?" else cell[1:-1] if cell.startswith(("'", '"')) else cell for cell in cells]


def _relational(file: File, attributes: dict[str, bool], lines: _Lines, overrides: dict[str, str]) -> Clips:
    names, series = list(attributes), list(attributes.values()).index(True)
    places = {
        role: places_of(overrides[role], names)
        if role in overrides
        else [at for at, n in enumerate(names) if spelt(role, n)]
        for role in NAMES
    }
    if absent := [role for role in NAMES if overrides.get(role) and not places[role]]:
        raise InputError(
            f"{file} has no attribute {overrides[absent[0]]!r}. Name one of {', '.join(names[:20])} in --headers."
        )
    if (
        not any(len(names) - 1 in own for own in places.values())
        and "activity" not in overrides
        and series < len(names) - 1
    ):
        places["activity"] = places["activity"] or [len(names) - 1]  # ARFF's own custom.
    windows, rows = [], []
    for number, line in lines:
        cells = _cells(file, number, line, len(names))
        windows.append(_window(file, number, cells[series].split("\\n")))
        rows.append({role: cells[own[0]] for role, own in places.items() if own})
    signal = stacked(file, windows)
    return Clips(
        signal, names={role: pl.Series([row[role] for row in rows], dtype=pl.String) for role in rows[0]}
    )
