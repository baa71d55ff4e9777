"""The tables in a source, each with its path below that source."""

import dataclasses
import re
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, Source, without_archive_suffix
from datasets_builders.reading.binary import BINARY_SUFFIXES, describe_binary
from datasets_builders.reading.containers import CONTAINER_SUFFIXES, is_disguised_text, tables_in
from datasets_builders.reading.names import clean_name, squash
from datasets_builders.recordings.devices import tables_in_json
from datasets_builders.recordings.paths.layout import Layout, Parts
from datasets_builders.recordings.vocabulary import sensor_in_name

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log", "")
# What apps call the one file of an export, where that is not a sensor's name.
_APP_STEMS = ("rawdata", "wristmotion")
_PROSE = ("readme", "notes", "license", "licence")


@dataclasses.dataclass(frozen=True, eq=False)
class Item:
    """A file of a source.

    Attributes:
        file: The file itself, or a table that was written out from it.
        parts: Its path below the source, with archives named as folders would be.
        is_table: Whether it could be read as one.
        in_container: Whether it is one of the tables of a workbook or a JSON file, which is then its folder.
        fault: Why it cannot be read, if it looks as if it were meant to be.
    """

    file: File
    parts: Parts
    is_table: bool = False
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


def list_items(source: Source, layout: Layout | None = None) -> list[Item]:
    """Lists a source, opening the workbooks, Parquet and JSON files that are not copies of its text files."""
    suffix = layout.suffix if layout else None
    texts = {file for file in source.files if _is_text(file, suffix, alone=len(source.files) == 1)}
    stems = {
        file.path.parent / file.path.stem for file in texts if suffix in (None, file.path.suffix.lower())
    }
    stems |= {file.path.parent.parent / without_archive_suffix(file.path.parent.name) for file in texts}
    # A workbook above the folders of a study is a list of its people, or all of it once more.
    least_depth = 0 if layout else min(2, max((len(_parts(source, file)) - 1 for file in texts), default=0))
    items = []
    for file in source.files:
        parts, own_suffix = _parts(source, file), file.path.suffix.lower()
        is_copy = file.path.parent / file.path.stem in stems
        if file in texts or is_copy or len(parts) - 1 < least_depth:
            items.append(Item(file, parts, is_table=file in texts))
        elif own_suffix in CONTAINER_SUFFIXES and suffix in (None, own_suffix):
            items += _opened(source, file)
        else:
            what = own_suffix in BINARY_SUFFIXES and describe_binary(own_suffix, next(file.blocks(256), b""))
            items.append(Item(file, parts, fault=InputError(f"{file} is {what}") if what else None))
    return items


def _is_text(file: File, suffix: str | None, *, alone: bool) -> bool:
    own = file.path.suffix.lower()
    if own in CONTAINER_SUFFIXES:
        return is_disguised_text(file)
    return alone or (own in (*_TEXT_SUFFIXES, suffix) and file.path.stem.lower() not in _PROSE)


def _opened(source: Source, file: File) -> list[Item]:
    try:
        tables = tables_in(file, source.scratch, tables_in_json)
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
