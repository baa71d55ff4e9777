"""Delimited text, as cells."""

import csv
import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.names import squash
from datasets_builders.reading.text import numbered_lines, text_blocks

# A space stands for any run of blanks. It comes last, as the cells of other tables may hold spaces.
DELIMITERS = ",;\t| "
_PADDING = ' \t"\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x00\x1a'
# A wider table has a window a row, or is no table at all.
MAX_COLUMNS = 4096


@dataclasses.dataclass(frozen=True)
class Body:
    """The rows of a table: `width` cells each, below the first `lines_above` lines of a file."""

    file: File
    delimiter: str
    width: int
    lines_above: int


def first_lines(file: File, encoding: str | None, most: int) -> list[tuple[int, str]]:
    """Returns the first lines that are not blank, each with its number."""
    return list(itertools.islice(numbered_lines(file, encoding), most))


def split_line(line: str, delimiter: str) -> list[str]:
    """Returns the trimmed cells of one line."""
    try:
        cells = next(csv.reader([_tidied(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip(_PADDING) for cell in cells]


def read_small_table(file: File, encoding: str | None) -> list[dict[str, str]]:
    """Reads an app's metadata, with the column names squashed."""
    lines = [line for _, line in numbered_lines(file, encoding)] or [""]
    delimiter = max(DELIMITERS.strip(" "), key=lines[0].count)
    names = [squash(name) for name in split_line(lines[0], delimiter)]
    return [dict(zip(names, split_line(line, delimiter), strict=False)) for line in lines[1:]]


def text_frames(body: Body, columns: Mapping[str, int], encoding: str | None) -> Iterator[pl.DataFrame]:
    """Yields the trimmed text of `columns`, a block at a time, with each row's `line`. Empty cells are null."""
    blocks = text_blocks(body.file, encoding)
    below_header = "".join(next(blocks).split("\n", body.lines_above)[body.lines_above :])
    # One column more than the header has, to catch rows that have too many cells.
    numbered = body.delimiter.join(map(str, range(body.width + 1)))
    indices = {**columns, "excess": body.width}
    line = body.lines_above + 1
    for block in itertools.chain([below_header], blocks):
        text = f"{numbered}\n{_tidied(block, body.delimiter)}"
        # Unless some cell opens with a quotation mark, any that occur are just text, as in 5" screen.
        quoted = '"' in text and ('\n"' in text or f'{body.delimiter}"' in text)
        try:
            raw = pl.read_csv(
                text.encode(),
                separator=body.delimiter,
                quote_char='"' if quoted else None,
                columns=sorted(set(indices.values())),
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError as error:
            odd = next((n for n, row in enumerate(block.split("\n")) if row.count('"') % 2), 0)
            raise InputError(
                f"{body.file}, line {line + odd} or later, has a quotation mark out of place. Remove it."
            ) from error
        frame = pl.DataFrame([raw[str(index)].alias(name) for name, index in indices.items()])
        # Trimming takes as long as parsing, and most large files have nothing to trim.
        if any(character in block for character in _PADDING.replace(body.delimiter, "")):
            frame = frame.select(pl.all().str.strip_chars(_PADDING)).select(pl.all().replace("", None))
        frame = frame.with_row_index("line", offset=line)
        line += block.count("\n")
        if frame["excess"].null_count() < len(frame):
            first = frame.filter(pl.col("excess").is_not_null())["line"][0]
            raise InputError(
                f"{body.file}, line {first}, has more cells than the header's {body.width}. "
                "Put quotes around cells that hold the delimiter, or save the table with semicolons."
            )
        yield frame.drop("excess")


def _tidied(text: str, delimiter: str) -> str:
    """Makes one space of the blanks that align columns, and drops a semicolon that only ends a row."""
    if delimiter == " ":
        return re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    return re.sub(r"(?m)(?<=\d);$", "", text) if delimiter == "," and ";" in text else text
