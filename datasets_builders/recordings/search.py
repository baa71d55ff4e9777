"""Which of a source's files are recordings, and which of them were recorded together."""

import collections
import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.containers import NoTableError
from datasets_builders.reading.names import listing, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices import phyphox, sensor_logger
from datasets_builders.recordings.exported_files import Export, at_positions, without_second_copies
from datasets_builders.recordings.items import Item, list_items
from datasets_builders.recordings.labels.intervals import read_intervals
from datasets_builders.recordings.paths.layout import Layout, Match
from datasets_builders.recordings.paths.suggestion import suggest
from datasets_builders.recordings.tables.formats import (
    NoHeaderError,
    OtherSensorError,
    TableFormat,
    find_formats,
)
from datasets_builders.recordings.tables.long_form import split_rows
from datasets_builders.recordings.vocabulary import sensor_in_name

_SPREADSHEETS = (".xls", ".xlsx", ".ods", ".numbers")


def find_exports(source: Source, options: ReadOptions, notes: Notes) -> tuple[list[Export], list[Item]]:
    """Returns the recordings of a source at the chosen positions, and the files that are part of none."""
    search = _Search(source, options, notes)
    exports = [export for group in search.groups() for export in search.exports_in(group)]
    exports = [search.with_companions(export) for export in without_second_copies(exports, options, notes)]
    search.check_faults(exports)
    # A workbook with one recording goes by its own name, whatever the sheet's.
    sheets = collections.Counter(export.item.folder for export in exports if export.item.in_container)
    exports = [dataclasses.replace(e, is_folder=True) if sheets[e.item.folder] == 1 else e for e in exports]
    used = {form.file for export in exports for form in export.formats}
    used.update(file for export in exports for file in (export.metadata, export.pauses) if file)
    return at_positions(exports, options, notes), [item for item in search.items if item.file not in used]


def note_passed_over(items: Sequence[Item], notes: Notes) -> None:
    """Counts and names the files that were not read."""
    if items:
        names = listing(item.parts[-1] for item in items)
        notes.say(f"{len(items):,} file{'s were' if len(items) > 1 else ' was'} passed over: {names}.")


class _Search:
    """Goes through a source's files, and keeps the faults of those that may not be meant as recordings."""

    def __init__(self, source: Source, options: ReadOptions, notes: Notes) -> None:
        self._source, self._options, self._notes = source, options, notes
        self._layout = None if options.layout is None else Layout(options.layout)
        self.items = list_items(source, self._layout)
        self._by_path = {str(item.file).lower(): item.file for item in self.items}
        self._app_folders = {item.folder for item in self.items if item.is_table and _is_sensor_alone(item)}
        folders = {item.folder for item in self.items}
        self._upper_folders = {parent for folder in folders for parent in folder.parents}
        self._faults: dict[Item, InputError] = {item: item.fault for item in self.items if item.fault}
        self._matches = self._match(self._layout) if self._layout else {}

    def _match(self, layout: Layout) -> dict[Item, Match]:
        candidates = [item for item in self.items if item.is_table or item.fault]
        neighbours = collections.Counter(item.folder for item in candidates)

        def match(items: list[Item]) -> dict[Item, Match]:
            return layout.match_all({item: (item.parts, stands_for_its_folder(item)) for item in items})

        def stands_for_its_folder(item: Item) -> bool:
            exported = item.in_container or item.is_named_by_an_app or item.folder in self._app_folders
            return exported or neighbours[item.folder] == 1

        # A list of people at the top of a zip must not hide that its recordings share one folder.
        depth = max((len(item.parts) for item in candidates), default=0)
        deepest = [item for item in candidates if len(item.parts) == depth]
        matches = match(candidates) or match(deepest)
        if candidates and not matches:
            paths = [item.named_parts(as_folder=item.is_named_by_an_app) for item in deepest]
            raise InputError(
                f"--layout={layout.pattern} fits none of the files, such as {'/'.join(deepest[0].parts)}.\n"
                + suggest(paths, layout.roles)
            )
        return matches

    def groups(self) -> Iterator[list[Item]]:
        """Yields the tables whose paths differ only in a sensor and its rate, as `a_acc.csv` and `a_gyro.csv` do."""
        together: dict[tuple[str, ...], list[Item]] = {}
        for item in self.items:
            if item.is_table:
                together.setdefault(_without_sensors(item), []).append(item)
        for group in together.values():
            if not self._layout or any(item in self._matches for item in group):
                yield group
            else:
                self._notes.count("Tables that --layout does not fit", len(group))

    def exports_in(self, group: list[Item]) -> Iterator[Export]:
        """Yields a group's recording, or one for each position in its tables."""
        by_position: dict[str | None, list[tuple[Item, TableFormat]]] = {}
        in_several_folders = len({item.folder for item in group}) > 1
        for item in group:
            for form in self._formats(item, _sensor_in_folders(item) if in_several_folders else None):
                by_position.setdefault(form.position, []).append((item, form))
        for in_table, found in by_position.items():
            for together in _each_sensor_once(found):
                items, formats = zip(
                    *sorted(together, key=lambda pair: not _has_acceleration(pair[1])), strict=True
                )
                if _has_acceleration(formats[0]):
                    match = next(filter(None, map(self._matches.get, items)), None)
                    in_path = match.names.get("position") if match else None
                    position = "/".join(filter(None, (in_path, in_table))) or None
                    yield Export(formats, items[0], items[0].is_named_by_an_app, match, position)

    def _formats(self, item: Item, sensor: str | None) -> list[TableFormat]:
        try:
            forms = find_formats(item.file, self._options, sensor)
        except NoHeaderError as error:
            self._faults[item] = error
            return []
        header = forms[0].header
        # Beside an app's own files, one that has their header and no sensor's name is some other sensor.
        anonymous = header.bare or (header.device.name == sensor_logger.NAME and not item.is_named_by_an_app)
        if item.folder in self._app_folders and anonymous and not sensor_in_name(item.stem)[0]:
            return []
        return [own for form in forms for own in split_rows(form, self._options, self._notes)]

    def with_companions(self, export: Export) -> Export:
        """Adds the files that an app writes about a recording."""

        def beside(name: str) -> File | None:
            return self._by_path.get(str(export.item.folder / name).lower())

        pauses = next(filter(None, map(beside, phyphox.PAUSES)), None)
        return dataclasses.replace(export, metadata=beside("metadata.csv"), pauses=pauses)

    def check_faults(self, exports: list[Export]) -> None:
        """Refuses a file that had to be a recording, and warns of one that may have been."""
        recorded = {export.item.folder for export in exports}
        doubtful = []
        for item, fault in self._faults.items():
            unmatched = self._layout and item not in self._matches
            if unmatched or isinstance(fault, OtherSensorError | NoTableError):
                continue
            if item.is_table and read_intervals(item.file, self._options):
                continue
            if self._is_expected(item, recorded):
                raise fault
            if _may_hold_samples(fault) and item.folder not in self._app_folders:
                doubtful.append(fault)
        if not exports:
            only = f", only {listing(item.parts[-1] for item in self.items)}" if self.items else ""
            nothing = InputError(f"{self._source.path} holds no table of acceleration{only}. Check --source.")
            raise next(iter([*doubtful, *self._faults.values()]), nothing)
        if doubtful:
            others = f" {len(doubtful) - 1:,} more could not be read either." if len(doubtful) > 1 else ""
            self._notes.warn(f"A file was passed over. {' '.join(str(doubtful[0]).splitlines())}{others}")

    def _is_expected(self, item: Item, recorded: set[PurePosixPath]) -> bool:
        """Tells whether a file's name or place says that it is a recording."""
        suffix = item.file.path.suffix.lower()
        if item.is_table and sensor_in_name(item.stem)[0] == "acc" and not item.is_uncalibrated:
            return True
        if item.folder in self._app_folders or item.folder.name.lower() == "meta":
            return False
        if item.folder in recorded and (item.in_container or suffix in (".json", ".bin")):
            return False
        if self._layout:
            return _may_hold_samples(self._faults[item])
        # Only in <subject>/<activity> must a file be a recording. Higher up it may be a list of people.
        # In an archive, a folder zipped into it may add a level.
        least_folders = 2 + (item.folder in self._upper_folders and self._source.path.is_file())
        folders = len(item.parts) - 1 - item.in_container
        return folders >= least_folders and (item.is_table or suffix in _SPREADSHEETS)


def _may_hold_samples(fault: InputError) -> bool:
    return fault.has_samples if isinstance(fault, NoHeaderError) else True


def _is_sensor_alone(item: Item) -> bool:
    return sensor_in_name(item.stem)[1] == "" or squash(item.stem) == "wristmotion"


def _without_sensors(item: Item) -> tuple[str, ...]:
    sensor, rest = sensor_in_name(re.sub(r"(?i)\d+(?:\.\d+)? ?Hz", "", item.stem))
    folders = [sensor_in_name(part)[1] for part in item.file.path.parts[:-1]]
    return (*folders, rest if sensor else item.file.path.name)


def _sensor_in_folders(item: Item) -> str | None:
    return next(filter(None, (sensor_in_name(part)[0] for part in reversed(item.parts[:-1]))), None)


def _has_acceleration(form: TableFormat) -> bool:
    return bool({"acc", "body_acc"} & set(form.header.sensors))


def _each_sensor_once(found: list[tuple[Item, TableFormat]]) -> list[list[tuple[Item, TableFormat]]]:
    """Parts files that hold the same sensor, if their folders or their rates make them different recordings."""

    def repeats(pairs: list[tuple[Item, TableFormat]]) -> bool:
        sensors = [sensor for _, form in pairs for sensor in form.header.sensors]
        return len(set(sensors)) < len(sensors)

    if not repeats(found):
        return [found]
    apart: dict[tuple[PurePosixPath, str], list[tuple[Item, TableFormat]]] = {}
    for item, form in found:
        apart.setdefault((item.folder, sensor_in_name(item.stem)[1]), []).append((item, form))
    for pairs in filter(repeats, apart.values()):
        raise InputError(
            f"{' and '.join(str(item.file) for item, _ in pairs)} hold the same sensor. Keep one."
        )
    return list(apart.values())
