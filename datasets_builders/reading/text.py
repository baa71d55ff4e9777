"""Bytes to text, in whatever encoding and with whatever line ends it was saved."""

import functools
import io
from collections.abc import Iterator

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.binary import describe_binary

_BLOCK_CHARACTERS = 2**23
_MAX_ROW_CHARACTERS = 2**20
_MAX_LINES_IN_A_CELL = 100
_SAMPLE_BYTES = 2**26
# Left to choose among more, the library garbles names: it can prefer Windows-1252 to valid UTF-8.
_ENCODINGS = ["utf_8"]
_WITH_ZERO_BYTES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


@functools.lru_cache(maxsize=1)  # A table is opened several times in a row.
def encoding_of(file: File, chosen: str | None) -> str:
    """Returns the `chosen` encoding, or else the one that the bytes show. A byte-order mark wins over both."""
    import charset_normalizer  # Commands on prepared data read no text.

    sample = next(file.blocks(min(file.size, _SAMPLE_BYTES)), b"")
    if what := describe_binary(file.path.suffix, sample[:256]):
        raise InputError(f"{file} is {what}")
    whole_lines = sample if len(sample) == file.size else sample.rpartition(b"\n")[0]
    encodings = _WITH_ZERO_BYTES if b"\0" in sample else _ENCODINGS
    match = charset_normalizer.from_bytes(whole_lines, cp_isolation=encodings, threshold=10).best()
    if not (match or chosen or sample.decode(errors="ignore").isascii()):
        raise InputError(
            f"{file} is UTF-8 only in part, so its names cannot be trusted. "
            "Save it in one encoding, or name that, as in --encoding=cp1250."
        )
    return match.encoding if match and (match.bom or not chosen) else chosen or "cp1252"


def text_blocks(file: File, encoding: str | None, size: int | None = None) -> Iterator[str]:
    """Yields a file's text with `\\n` for every line end, in blocks that end between rows of a table."""
    try:
        with file.opened() as stream, io.TextIOWrapper(stream, encoding_of(file, encoding)) as text:
            while block := text.read(size or _BLOCK_CHARACTERS):
                for _ in range(_MAX_LINES_IN_A_CELL):
                    block += (line := text.readline(_MAX_ROW_CHARACTERS))
                    if len(line) == _MAX_ROW_CHARACTERS:
                        raise InputError(f"{file} has a row of over {len(line):,} characters. Is it a table?")
                    if not (line and block.count('"') % 2):
                        break
                yield block.removeprefix("\N{BYTE ORDER MARK}")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot decode {file}: {error}. Name its encoding, as in --encoding=cp1250."
        ) from error


def read_text(file: File, encoding: str | None = None) -> str:
    """Returns a file's whole text."""
    return "".join(text_blocks(file, encoding))


def numbered_lines(file: File, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yields the lines that are not blank, each with its number."""
    blocks = text_blocks(file, encoding, 2**16)  # Small blocks, as many files may be open at once.
    lines = (line for block in blocks for line in block.removesuffix("\n").split("\n"))
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())
