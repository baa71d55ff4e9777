"""Lines of delimited text, as cells."""

import csv

from datasets_builders.reading.archives import File
from datasets_builders.reading.names import squash
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import text_blocks

DELIMITERS = ",;\t|"
PADDING = ' \t"\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x00\x1a'


def split_line(line: str, delimiter: str) -> list[str]:
    """Returns the trimmed cells of one line."""
    try:
        names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [name.strip(PADDING) for name in names]


def read_small_table(file: File, encoding: str | None) -> list[dict[str, str]]:
    """Reads an app's metadata, with the column names squashed."""
    lines = [line for line in "".join(text_blocks(file, encoding, Notes())).split("\n") if line.strip()]
    if not lines:
        return []
    delimiter = max(DELIMITERS, key=lines[0].count)
    names = [squash(name) for name in split_line(lines[0], delimiter)]
    return [dict(zip(names, split_line(line, delimiter), strict=False)) for line in lines[1:]]
