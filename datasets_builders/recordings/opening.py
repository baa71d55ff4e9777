"""Finds how to read one file, whatever it is: text, ready-cut windows or a device's own."""

from collections.abc import Sequence

from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File
from datasets_builders.reading.arrays import ARRAY_SUFFIXES
from datasets_builders.reading.delimited import first_lines
from datasets_builders.reading.names import squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.clips import array_files, rows, uea
from datasets_builders.recordings.clips.base import Clips, formats_of
from datasets_builders.recordings.devices import binary_files
from datasets_builders.recordings.items import Item
from datasets_builders.recordings.tables.formats import HEAD_LINES, TableFormat, find_formats
from datasets_builders.recordings.tables.long_form import without_empty_columns


class Opener:
    """Opens a source's files. `companions` gathers those that only gave the labels of others."""

    def __init__(self, items: Sequence[Item], notes: Notes) -> None:
        self._notes = notes
        self._arrays: dict[object, list[File]] = {}
        for item in items:
            if item.file.path.suffix.lower() == ".npy":
                self._arrays.setdefault(item.folder, []).append(item.file)
        self.companions: set[File] = set()

    def formats(
        self,
        item: Item,
        options: ReadOptions,
        overrides: dict[str, str],
        sensor: str | None,
        *,
        lenient: bool = False,
    ) -> list[TableFormat]:
        """Returns a format a position. If `lenient`, overrides count only where the file has such a name."""
        file, suffix = item.file, item.file.path.suffix.lower()
        found: Clips | File = file
        if suffix in ARRAY_SUFFIXES and not item.is_text:
            found = array_files.read(file, self._arrays.get(item.folder, ()), overrides, self._notes)
        elif suffix in uea.SUFFIXES and not item.is_text:
            found = uea.read(file, options, overrides)
        elif not item.is_text:
            return [TableFormat(*binary_files.table_of(file), options)]
        if isinstance(found, File):
            lines = first_lines(found, options.encoding, HEAD_LINES)
            overrides = {role: name for role, name in overrides.items() if role != "signal"}
            if lenient:
                head = squash("".join(line for _, line in lines))
                overrides = {
                    role: name for role, name in overrides.items() if name.isdecimal() or squash(name) in head
                }
            if not (in_rows := rows.clips_in(found, lines, options, overrides, self._notes)):
                forms = find_formats(found, lines, options, overrides, sensor)
                return [without_empty_columns(form, self._notes) for form in forms]
            found, overrides = in_rows
        self.companions.update(found.companions)
        return formats_of(file, found, options, overrides, sensor, self._notes)
