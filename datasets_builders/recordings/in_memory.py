"""Tables and arrays that a user has read already. They take the path of any file."""

import contextlib
import dataclasses
import hashlib
import json
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, given
from datasets_builders.reading.archives import Source
from datasets_builders.reading.arrays import as_table
from datasets_builders.reading.containers import table_file
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Description, Kind
from datasets_builders.recordings.labelled import read_study
from datasets_builders.recordings.labels.classes import cut_study
from datasets_builders.recordings.paths.layout import Layout
from datasets_builders.recordings.tables.headers import spelt
from datasets_builders.recordings.vocabulary import sensors_of
from datasets_builders.schema import Windows
from datasets_builders.signals.bouts import with_options
from datasets_builders.storage.columns import open_windows, write_windows

_NOT_FOR_TABLES = ("study", "layout", "labels", "encoding", "simulated_subjects")
_LAYOUT = "recordings[{recording}]/*"


def windows_of(
    recordings: Sequence[Sequence[Any]], names: Mapping[str, Sequence[Any]], options: ReadOptions
) -> Windows:
    """Takes the tables of each recording, and for some roles a name for each recording, or for each of its rows."""
    if unused := [name for name in _NOT_FOR_TABLES if getattr(options, name) is not None]:
        raise InputError(f"{unused[0]} is for files, and has no use with tables. Leave it out.")
    frames = {}
    for number, tables in enumerate(recordings):
        folder = PurePosixPath(f"recordings[{number}]")
        own = {role: each[number] for role, each in names.items()}
        for part, table in enumerate(tables, 1):
            frames[folder / f"table {part}"] = _frame(table, own, folder)
    content, files = hashlib.sha256(), []
    for path in sorted(frames):
        text = frames[path].write_csv().encode()
        content.update(f"{path}:{len(text)}".encode() + text)
        files.append(table_file(path, frames[path].clone))
    fingerprint = hashlib.sha256((json.dumps(given(options), sort_keys=True) + content.hexdigest()).encode())

    notes, kind = Notes(), Kind(options, Layout(_LAYOUT), place="recordings", is_listed=True)
    default, bouts = read_study(
        Source(Path("recordings"), tuple(files)), Description(options, (kind,)), notes
    )
    with tempfile.TemporaryDirectory(prefix="datasets_builders-") as scratch:
        cut = cut_study(with_options(default, options), bouts, options, notes)
        write_windows(Path(scratch), *cut, notes, fingerprint.hexdigest())
        windows = open_windows(Path(scratch))
        return dataclasses.replace(
            windows,
            signal=np.array(windows.signal),
            source=f"arrays@{content.hexdigest()[:12]}",
            notes=tuple(note for note in windows.notes if _LAYOUT not in note),
        )


@contextlib.contextmanager
def as_file(table: Any) -> Iterator[str]:
    """Yields the path of a temporary CSV of one table. Errors call it `table.csv`."""
    if isinstance(table, pl.DataFrame):  # NumPy has no time zones, so such times go through as text.
        table = table.with_columns(pl.selectors.datetime(time_zone="*").dt.to_string())
    with tempfile.TemporaryDirectory(prefix="datasets_builders-") as scratch:
        _frame(table, {}, "the recording").write_csv(path := f"{scratch}/table.csv")
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(f"{scratch}/", "")) from None


def _frame(table: Any, names: Mapping[str, Any], where: object) -> pl.DataFrame:
    try:
        columns = {
            name: own for name, own in _columns(table).items() if not any(spelt(role, name) for role in names)
        }
        frame = as_table({**columns, **names}, sensors_of(columns))
        if not frame.height:
            raise InputError("there are no rows. Leave that recording out.")
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None
    return frame


def _columns(table: Any) -> dict[str, Any]:
    """Takes a mapping, a table of pandas, Polars or Arrow, or an array."""
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if isinstance(table, np.ndarray):
        if table.ndim != 2:
            raise InputError(
                f"an array must have the shape [samples, columns], not {list(table.shape)}. "
                "harjax.from_arrays takes windows."
            )
        return {"acc" if table.shape[1] == 3 else "column": table}
    names = (
        table.keys()
        if isinstance(table, Mapping)
        else getattr(table, "column_names", getattr(table, "columns", None))
    )
    if names is None:
        raise InputError(
            f"a {type(table).__name__} is no table. Pass a data frame, a dict of columns or an array."
        )
    columns = {re.sub(r"\s", " ", str(name)): table[name] for name in names}
    # pandas often keeps the time in its index.
    index = getattr(table, "index", None)
    is_timed = hasattr(index, "freq") or spelt("time", str(getattr(index, "name", "")))
    return columns | (
        {"time": index} if is_timed and not any(spelt("time", name) for name in columns) else {}
    )
