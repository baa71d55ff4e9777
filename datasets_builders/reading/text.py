"""Bytes to text, in whatever encoding and with whatever line ends it was saved."""

import codecs
import io
import re
from collections.abc import Iterator

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.binary import describe_binary
from datasets_builders.reading.notes import Notes

_BLOCK_BYTES = 2**23
_MAX_ROW_CHARACTERS = 2**20
# UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def text_blocks(file: File, encoding: str | None, notes: Notes, size: int | None = None) -> Iterator[str]:
    """Yields a file's text with `\\n` for every line end, in blocks that end between rows of a table."""
    known = _encoding(file, encoding)
    characters = codecs.getincrementaldecoder(known or "utf-8")("strict" if known else "surrogateescape")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    size = size or _BLOCK_BYTES
    rest = ""
    for block in file.blocks(size):
        text = rest + _decode(decoder, block, file, notes)
        # A short block is the last, and needs no cutting.
        end = _last_row_end(text) if len(block) == size else 0
        if len(block) == size and len(text) - end > _MAX_ROW_CHARACTERS:
            raise InputError(
                f"{file} has a row longer than {_MAX_ROW_CHARACTERS:,} characters. Is it a table?"
            )
        if end:
            yield text[:end]
        rest = text[end:]
    if rest := rest + _decode(decoder, b"", file, notes):
        yield rest


def _decode(decoder: io.IncrementalNewlineDecoder, block: bytes, file: File, notes: Notes) -> str:
    """Reads what is not UTF-8 byte by byte, so that rows pasted together from two systems both come out."""
    try:
        text = decoder.decode(block, final=not block)
        for stray in () if text.isascii() else set(re.findall("[\udc80-\udcff]", text)):
            text = text.replace(stray, stray.encode(errors="surrogateescape").decode("cp1252"))
            notes.say(
                "Text that is not UTF-8 was read as Windows-1252. If names look wrong, pass --encoding."
            )
    except UnicodeError as error:
        raise InputError(f"Cannot decode {file}: {error}. Name its encoding with --encoding.") from error
    return text


def _last_row_end(text: str) -> int:
    """Finds the last line end that is not within quotes; failing that, because of a stray quote, the last."""
    end = last = text.rfind("\n") + 1
    quotes = text.count('"', 0, end)
    while quotes % 2 and end and last - end < 2**16:
        previous = text.rfind("\n", 0, end - 1) + 1
        quotes -= text.count('"', previous, end)
        end = previous
    return last if quotes % 2 else end


def _encoding(file: File, chosen: str | None) -> str | None:
    """Returns the encoding if the file or the user tells it. A byte-order mark is the better witness."""
    head = next(file.blocks(256), b"")
    if what := describe_binary(file.path.suffix, head):
        raise InputError(f"{file} is {what}")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if chosen:
        try:
            b"a".decode(chosen, "ignore")
        except (LookupError, UnicodeError) as error:
            raise InputError(f"--encoding={chosen} is not a text encoding. Try cp1250 or utf-16.") from error
        return chosen
    # UTF-16 has a zero in every other byte. Devices that pad their titles have them in a row.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(odd - even) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
