"""Parquet, Excel and JSON files, as the tables in them."""

import functools
import io
import json
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, check_growth, zip_in
from datasets_builders.reading.isolated import decoded, decoding
from datasets_builders.reading.text import read_text

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
CONTAINER_SUFFIXES = (".parquet", ".pq", ".xlsx", ".xlsm", ".xls", *JSON_SUFFIXES)
# Parsed, JSON takes about ten times its size in memory.
MAX_JSON_BYTES = 2**29
_MAX_TABLES = 1000
_HEAD_ROWS = 200
_BETWEEN_DOCUMENTS = re.compile(r"[\s,\x1a\x1e]*")


class NoTableError(InputError):
    """A file is whole, and holds something other than tables."""


def tables_in(file: File, from_json: Callable[[Any], dict[str, pl.DataFrame]]) -> list[File]:
    """Returns the tables of a file: named ones, such as sheets, as if the file were a folder.

    Args:
        file: With one of `CONTAINER_SUFFIXES`.
        from_json: Finds the named tables of a parsed JSON document.
    """

    def path(name: str) -> PurePosixPath:
        return file.path / f"{name.replace('/', ' ')}.csv" if name else file.path

    suffix = file.path.suffix.lower()
    with decoding(file):
        if suffix in (".parquet", ".pq"):
            return [table_file(file.path, functools.partial(_parquet, file))]
        if suffix in JSON_SUFFIXES:
            tables = [
                table_file(path(name), table.clone) for name, table in from_json(read_json(file)).items()
            ]
        else:
            if next(file.blocks(2), b"") == b"PK":
                zip_in(file).close()
            tables = [_text_file(path(name), text) for name, text in decoded(file, _sheets).items()]
    if not 0 < len(tables) <= _MAX_TABLES:
        raise NoTableError(
            f"{file} holds {f'over {_MAX_TABLES:,} tables' if tables else 'no table'}, "
            "and is no export of Sensor Logger or Edge Impulse. Save it as CSV."
        )
    return tables


def table_file(path: PurePosixPath, load: Callable[[], pl.DataFrame]) -> File:
    """Returns a file whose columns stay typed. Its header is found in its first rows, as that of any text is."""
    return _text_file(path, load().head(_HEAD_ROWS).write_csv(), load)


def _text_file(path: PurePosixPath, text: str, table: Callable[[], pl.DataFrame] | None = None) -> File:
    content = text.encode("utf-8-sig")  # The mark sets any --encoding aside.
    return File(path, len(content), lambda: io.BytesIO(content), table)


def is_disguised_text(file: File) -> bool:
    """Tells whether a file that is called .xls is delimited text, as some loggers save it."""
    return file.path.suffix.lower() == ".xls" and next(file.blocks(2), b"PK") not in (b"\xd0\xcf", b"PK")


def read_json(file: File) -> Any:
    """Returns a document. Several, as in JSON Lines, come as a list."""
    if file.size > MAX_JSON_BYTES:
        raise InputError(f"{file} is larger than {MAX_JSON_BYTES >> 20} MiB. Export it as CSV.")
    text, decoder, documents, end = read_text(file), json.JSONDecoder(), [], 0
    with decoding(file):
        while (between := _BETWEEN_DOCUMENTS.match(text, end)) and between.end() < len(text):
            document, end = decoder.raw_decode(text, between.end())
            documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _parquet(file: File) -> pl.DataFrame:
    from pyarrow import parquet  # Polars would not say how large the file is before it unpacks it.

    with decoding(file):
        stored = parquet.ParquetFile(io.BytesIO(file.read()))
        check_growth(file, 8 * stored.metadata.num_rows * stored.metadata.num_columns)
        check_growth(file, sum(group["total_byte_size"] for group in stored.metadata.to_dict()["row_groups"]))
        (table := stored.read()).validate(full=True)
        plain = pl.DataFrame(table).drop(pl.selectors.nested(), pl.selectors.binary())
        return plain.with_columns(pl.col(pl.Duration).dt.total_microseconds() / 1e6)


def _sheets(content: bytes) -> dict[str, str]:
    """Returns the sheets that are not empty as CSV, since titles and rows of units share columns with the numbers."""
    import fastexcel

    book = fastexcel.read_excel(content)
    texts = {}
    for name in book.sheet_names:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if sheet.width:
            # Empty columns on the left still count, and Excel keeps a time of day on its day zero.
            margin = [pl.lit(None).alias(str(at)) for at in range(sheet.selected_columns[0].absolute_index)]
            text = sheet.to_polars().select(*margin, pl.all()).write_csv(include_header=False)
            texts[name] = text.replace("1899-12-31 ", "")
    return texts
