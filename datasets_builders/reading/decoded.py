"""Tables whose cells are values already, as from a device's binary file or an array."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import polars as pl
import polars.selectors as cs

from datasets_builders.reading.archives import File
from datasets_builders.reading.delimited import Body, text_frames
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import encoding_of

_NAMES = "^(subject|activity|label|recording|clip|position|sensor)$"


@dataclasses.dataclass(frozen=True, eq=False)
class Decoded:
    """The rows of a file, which `load` returns, with notes on what it dropped."""

    file: File
    load: Callable[[Notes], pl.DataFrame]


def frames_of(
    body: Body | Decoded, columns: Mapping[str, int], encoding: str | None, notes: Notes
) -> Iterator[pl.DataFrame]:
    """As `text_frames`, for any kind of table. Typed columns stay typed, unless they hold names."""
    if isinstance(body, Decoded):
        table, first_line = body.load(notes), 1
    elif body.file.table:
        table, first_line = body.file.table()[max(0, body.lines_above - 1) :], body.lines_above + 1
    else:
        if encoding_of(body.file, encoding) == "cp1252":
            notes.say(
                "Text that is not UTF-8 was read as Windows-1252. If names look wrong, pass --encoding."
            )
        yield from text_frames(body, columns, encoding)
        return
    chosen = pl.DataFrame([table.to_series(index).alias(role) for role, index in columns.items()])
    yield chosen.with_columns(
        # A float32 holds the time 1000.02 as 1000.02002, and its shortest text is the better clock.
        (cs.matches("^time$") & cs.by_dtype(pl.Float32)).cast(pl.String).cast(pl.Float64),
        pl.col(_NAMES)
        .cast(pl.String)
        .str.strip_chars(" \0")
        .str.replace(r"^(\d+)\.0$", "$1")
        .replace(["", "NaN"], None),
        (~(cs.numeric() | cs.datetime() | cs.matches(_NAMES))).cast(pl.String),
    ).with_row_index("line", offset=first_line)
