"""Parquet, Excel and JSON files, written out as CSV so that every table takes one path from there."""

import contextlib
import csv
import datetime
import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import MAX_GROWTH, File, file_at, growth_limit
from datasets_builders.reading.delimited import MAX_COLUMNS
from datasets_builders.reading.text import read_text

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
CONTAINER_SUFFIXES = (".parquet", ".pq", ".xlsx", ".xlsm", ".xls", *JSON_SUFFIXES)
# Parsed, JSON takes about ten times its size in memory.
MAX_JSON_BYTES = 2**29
_MAX_TABLES = 1000
_ROWS_AT_A_TIME = 4096
_BETWEEN_DOCUMENTS = re.compile(r"[\s,\x1a\x1e]*")

Rows = Iterable[Sequence[Any]]
_Tables = Iterator[tuple[str, Iterable[str]]]


class NoTableError(InputError):
    """A file is whole, and holds something other than tables."""


def tables_in(file: File, scratch: Path | None, from_json: Callable[[Any], dict[str, Rows]]) -> list[File]:
    """Returns the tables of a file: named ones, such as sheets, as if the file were a folder.

    Args:
        file: With one of `CONTAINER_SUFFIXES`.
        scratch: Where to write them.
        from_json: Finds the named tables of a parsed JSON document.
    """
    with decoding(file):
        written = written_out(file, _tables(file, from_json), scratch)
    if not written:
        raise NoTableError(
            f"{file} holds no table, and is no export of Sensor Logger or Edge Impulse. Save it as CSV."
        )
    if list(written) == [""]:
        return [file_at(file.path, *written.values())]
    return [file_at(file.path / f"{name}.csv", copy) for name, copy in written.items()]


def written_out(
    file: File, tables: Iterable[tuple[str, Iterable[str]]], scratch: Path | None
) -> dict[str, Path]:
    """Saves the text of a file's tables that are not empty, within the limit of growth."""
    bytes_left = growth_limit(file.size)
    written: dict[str, Path] = {}
    for name, blocks in tables:
        with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as copy:
            for block in blocks:
                if (bytes_left := bytes_left - copy.write(block.encode(errors="replace"))) < 0:
                    raise too_large(file)
            if copy.tell():
                written[name.replace("/", " ")] = Path(copy.name)
        if len(written) > _MAX_TABLES:
            raise InputError(f"{file} holds more than {_MAX_TABLES:,} tables. Save them as CSV.")
    return written


def is_disguised_text(file: File) -> bool:
    """Tells whether a file that is called .xls is delimited text, as some loggers save it."""
    return file.path.suffix.lower() == ".xls" and not next(file.blocks(4), b"PK").startswith(
        (b"\xd0\xcf", b"PK")
    )


def _tables(file: File, from_json: Callable[[Any], dict[str, Rows]]) -> _Tables:
    suffix = file.path.suffix.lower()
    if suffix in JSON_SUFFIXES:
        return ((name, as_csv(rows)) for name, rows in from_json(read_json(file)).items())
    content = file.read()
    if suffix in (".parquet", ".pq"):
        return iter([("", _parquet(file, content))])
    return _xlsx(file, content) if content.startswith(b"PK") else _xls(content)


def read_json(file: File) -> Any:
    """Returns a document. Several, as in JSON Lines, come as a list."""
    if file.size > MAX_JSON_BYTES:
        raise InputError(f"{file} is larger than {MAX_JSON_BYTES >> 20} MiB. Export it as CSV.")
    text, decoder, documents = read_text(file), json.JSONDecoder(), []
    with decoding(file):
        end = 0
        while (between := _BETWEEN_DOCUMENTS.match(text, end)) and between.end() < len(text):
            document, end = decoder.raw_decode(text, between.end())
            documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _parquet(file: File, content: bytes) -> Iterator[str]:
    from pyarrow import parquet, types

    table = parquet.ParquetFile(io.BytesIO(content))
    groups = map(table.metadata.row_group, range(table.num_row_groups))
    unpacked = max(sum(group.total_byte_size for group in groups), table.metadata.num_rows)
    if unpacked > growth_limit(file.size):
        raise too_large(file)
    plain = [f.name for f in table.schema_arrow if not (types.is_nested(f.type) or "binary" in str(f.type))]
    for number, batch in enumerate(table.iter_batches(_ROWS_AT_A_TIME, columns=plain)):
        batch.validate(full=True)
        frame = pl.DataFrame(batch).with_columns(pl.col(pl.Duration).dt.total_microseconds() / 1e6)
        yield frame.write_csv(include_header=not number)


def _xlsx(file: File, content: bytes) -> _Tables:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > growth_limit(file.size):
            raise too_large(file)
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, at which the rows would be cut.
        yield sheet.title, as_csv(_within_a_sheet(sheet.iter_rows(values_only=True)))


def _within_a_sheet(rows: Rows) -> Rows:
    """Stops at a cell far from all others, up to which empty ones would be made up."""
    for number, row in enumerate(rows):
        if number > 2**20 or len(row) > MAX_COLUMNS:
            raise ValueError(f"a cell beyond the last row of a sheet, or beyond column {MAX_COLUMNS}")
        yield row


def _xls(content: bytes) -> _Tables:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        dated = cell.ctype == xlrd.XL_CELL_DATE
        return xlrd.xldate_as_datetime(cell.value, book.datemode) if dated else cell.value

    for sheet in book.sheets():
        yield sheet.name, as_csv([value(cell) for cell in row] for row in sheet.get_rows())


def as_csv(rows: Rows) -> Iterator[str]:
    """Yields nothing for empty rows alone, and otherwise a line a row, so that messages count as a sheet does."""
    text, filled = io.StringIO(), False
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_as_text(value) for value in row]
        filled = filled or any(cells)
        writer.writerow(cells if any(cells) else [])
        if text.tell() > 2**20:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    if filled:
        yield text.getvalue()


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):  # A spreadsheet keeps subject 7 as 7.0.
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def too_large(file: File) -> InputError:
    return InputError(f"{file} unpacks to over {MAX_GROWTH} times its size. If you trust it, save it as CSV.")


@contextlib.contextmanager
def decoding(file: File) -> Iterator[None]:
    """These libraries raise almost any exception on a damaged file, and warn of styles that they skip."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        if isinstance(error, OSError) and error.errno:  # The disk, not the file.
            raise
        cause = (str(error) or type(error).__name__).splitlines()[0][:100]
        raise InputError(f"{file} is truncated, damaged or locked ({cause!r}). Get a new copy.") from error
