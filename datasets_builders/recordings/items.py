"""The tables in a source, each with its path below that source."""

import dataclasses
import re
from collections.abc import Collection
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, Source, without_archive_suffix
from datasets_builders.reading.arrays import ARRAY_SUFFIXES
from datasets_builders.reading.binary import BINARY_SUFFIXES, describe_binary
from datasets_builders.reading.containers import CONTAINER_SUFFIXES, is_disguised_text, tables_in
from datasets_builders.reading.names import clean_name, squash
from datasets_builders.recordings.clips import uea
from datasets_builders.recordings.devices import binary_files, tables_in_json
from datasets_builders.recordings.paths.layout import Parts
from datasets_builders.recordings.vocabulary import sensor_in_name

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log", "")
_OF_WINDOWS = (*ARRAY_SUFFIXES, *uea.SUFFIXES)
# What apps call the one file of an export, where that is not a sensor's name.
_APP_STEMS = ("rawdata", "wristmotion")
_PROSE = ("readme", "notes", "license", "licence")


@dataclasses.dataclass(frozen=True, eq=False)
class Item:
    """A file of a source.

    Attributes:
        file: The file itself, or one of the tables in it.
        parts: Its path below the source, with archives named as folders would be.
        is_table: Whether it could be read as one.
        is_text: Whether it is delimited text, and not arrays or a device's own file.
        in_container: Whether it is one of the tables of a workbook or a JSON file, which is then its folder.
        fault: Why it cannot be read, if it looks as if it were meant to be.
    """

    file: File
    parts: Parts
    is_table: bool = False
    is_text: bool = True
    in_container: bool = False
    fault: InputError | None = None

    @property
    def stem(self) -> str:
        return PurePosixPath(self.parts[-1]).stem

    @property
    def folder(self) -> PurePosixPath:
        return self.file.path.parent

    @property
    def own_name(self) -> str:
        """What is left of its name without the words that apps put in it."""
        stem = re.sub(r"Watch(?=[A-Z])|WristMotion|(?i:uncalibrated)", "", self.stem)
        return squash(sensor_in_name(stem)[1])

    @property
    def is_named_by_an_app(self) -> bool:
        """Whether its name says nothing but a sensor, so that its folder's must say the rest."""
        return bool(sensor_in_name(self.stem)[0] and not self.own_name) or squash(self.stem) in _APP_STEMS

    @property
    def is_uncalibrated(self) -> bool:
        return "uncalibrated" in squash(self.stem)

    def named_parts(self, *, as_folder: bool) -> Parts:
        """Returns its path without a suffix; or `as_folder`, that of its folder."""
        folders = list(self.parts[:-1])
        if self.in_container and folders:
            folders[-1] = PurePosixPath(folders[-1]).stem
        return tuple(folders) if as_folder and folders else (*folders, self.stem)


def list_items(source: Source, suffixes: Collection[str | None] = ()) -> list[Item]:
    """Lists a source, opening the workbooks, Parquet and JSON files that are not copies of its text files.

    `suffixes` has that of each layout, or None for one that leaves it out.
    """

    def is_wanted(file: File) -> bool:
        return not suffixes or None in suffixes or file.path.suffix.lower() in suffixes

    def without_suffix(file: File) -> PurePosixPath:
        return file.path.parent / file.path.stem

    texts = {file for file in source.files if _is_text(file, suffixes, alone=len(source.files) == 1)}
    stems = set(map(without_suffix, filter(is_wanted, texts)))
    stems |= {file.path.parent.parent / without_archive_suffix(file.path.parent.name) for file in texts}
    # The UEA archive has each dataset in both of its formats.
    in_ts = {
        without_suffix(file) for file in source.files if file.path.suffix.lower() == ".ts" and is_wanted(file)
    }
    # A workbook above the folders of a study is a list of its people, or all of it once more.
    least_depth = 0 if suffixes else min(2, max((len(_parts(source, file)) - 1 for file in texts), default=0))
    items = []
    for file in source.files:
        parts, suffix = _parts(source, file), file.path.suffix.lower()
        is_copy = (
            without_suffix(file) in (in_ts if suffix == ".arff" else ()) or without_suffix(file) in stems
        )
        if file in texts or (is_copy and suffix not in suffixes) or len(parts) - 1 < least_depth:
            items.append(Item(file, parts, is_table=file in texts))
        elif suffix in CONTAINER_SUFFIXES and is_wanted(file):
            items += _opened(source, file)
        elif suffix in _OF_WINDOWS or binary_files.is_readable(file):
            items.append(Item(file, parts, is_table=is_wanted(file), is_text=False))
        else:
            what = suffix in BINARY_SUFFIXES and describe_binary(suffix, next(file.blocks(256), b""))
            items.append(Item(file, parts, fault=InputError(f"{file} is {what}") if what else None))
    return items


def _is_text(file: File, suffixes: Collection[str | None], *, alone: bool) -> bool:
    own = file.path.suffix.lower()
    if own in CONTAINER_SUFFIXES:
        return is_disguised_text(file)
    if own in _OF_WINDOWS or binary_files.is_readable(file):
        return False
    return alone or (own in (*_TEXT_SUFFIXES, *suffixes) and file.path.stem.lower() not in _PROSE)


def _opened(source: Source, file: File) -> list[Item]:
    try:
        tables = tables_in(file, tables_in_json)
    except InputError as error:
        return [Item(file, _parts(source, file), fault=error)]
    return [
        Item(table, _parts(source, table), is_table=True, in_container=table.path != file.path)
        for table in tables
    ]


def _parts(source: Source, file: File) -> Parts:
    *folders, name = file.path.parts
    is_archive = without_archive_suffix(source.path.name) != source.path.name and source.path.is_file()
    return tuple(map(clean_name, (*map(without_archive_suffix, folders[is_archive:]), name)))
