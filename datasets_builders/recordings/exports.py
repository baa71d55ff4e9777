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
from datasets_builders.reading.names import listing, name_key, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.contents import Item, list_items
from datasets_builders.recordings.devices import phyphox, sensor_logger
from datasets_builders.recordings.formats import NoHeaderError, OtherSensorError, TableFormat, find_formats
from datasets_builders.recordings.intervals import read_intervals
from datasets_builders.recordings.layout import Layout, Match, Parts
from datasets_builders.recordings.long_tables import split_rows
from datasets_builders.recordings.suggestion import suggest
from datasets_builders.recordings.vocabulary import SENSORS, sensor_in_name

# What apps call the one file of an export, where that is not a sensor's name.
_EXPORTED_STEMS = ("rawdata", "wristmotion")


@dataclasses.dataclass(frozen=True, eq=False)
class Export:
    """One table, or the files of several sensors that were recorded together, at one position.

    Attributes:
        formats: One for each file, or for each sensor that has rows of its own.
        item: The file that holds acceleration.
        is_folder: Whether its folder stands for it, as the files' own names say nothing but their sensors.
        match: What `--layout` found in its path.
        position: From `--layout` or from the files.
        metadata: Sensor Logger's file of that name.
        pauses: phyphox's list of them.
    """

    formats: tuple[TableFormat, ...]
    item: Item
    is_folder: bool
    match: Match | None
    position: str | None
    metadata: File | None = None
    pauses: File | None = None

    @property
    def path(self) -> PurePosixPath:
        return self.item.file.path

    @property
    def parts(self) -> Parts:
        """Its path below the source, without a suffix."""
        return _named_parts(self.item, self.is_folder)

    @property
    def ends_in_a_folder(self) -> bool:
        """Whether the last of `parts` is the name of a folder or a zip, and not of a file."""
        return self.is_folder and not self.item.in_container and len(self.item.parts) > 1

    @property
    def sensors(self) -> list[str]:
        """The sensors on offer. `acc` always is, if only without gravity."""
        found = {"acc"}.union(*(form.header.sensors for form in self.formats))
        return [sensor for sensor in SENSORS if sensor in found]

    def has_column(self, role: str) -> bool:
        """Tells whether the table of acceleration has a column for `role`."""
        return role in self.formats[0].header.columns


def find_exports(source: Source, options: ReadOptions, notes: Notes) -> tuple[list[Export], list[Item]]:
    """Returns the recordings of a source at the chosen positions, and the files that are part of none."""
    search = _Search(source, options, notes)
    exports = [export for group in search.groups() for export in search.exports_in(group)]
    exports = [search.with_companions(export) for export in _without_second_copies(exports, options, notes)]
    search.check_faults(exports)
    # A workbook with one recording goes by its own name, whatever the sheet's.
    sheets = collections.Counter(export.item.folder for export in exports if export.item.in_container)
    exports = [dataclasses.replace(e, is_folder=True) if sheets[e.item.folder] == 1 else e for e in exports]
    used = {form.file for export in exports for form in export.formats}
    used.update(file for export in exports for file in (export.metadata, export.pauses) if file)
    return _at_positions(exports, options, notes), [item for item in search.items if item.file not in used]


def note_passed_over(items: Sequence[Item], notes: Notes) -> None:
    """Counts and names the files that were not read."""
    if items:
        names = listing(item.parts[-1] for item in items)
        notes.say(f"{len(items):,} file{'s were' if len(items) > 1 else ' was'} passed over: {names}.")


class _Search:
    """Goes through a source's files, and keeps the faults of those that may not have been meant as recordings."""

    def __init__(self, source: Source, options: ReadOptions, notes: Notes) -> None:
        self._source, self._options, self._notes = source, options, notes
        self._layout = None if options.layout is None else Layout(options.layout)
        self.items = list_items(source, self._layout)
        self._by_path = {str(item.file).lower(): item.file for item in self.items}
        self._app_folders = {item.folder for item in self.items if item.is_table and _is_sensor_alone(item)}
        self._upper_folders = {
            parent for folder in {item.folder for item in self.items} for parent in folder.parents
        }
        self._faults: dict[Item, InputError] = {item: item.fault for item in self.items if item.fault}
        self._matches = self._match(self._layout) if self._layout else {}

    def _match(self, layout: Layout) -> dict[Item, Match]:
        candidates = [item for item in self.items if item.is_table or item.fault]
        tables = collections.Counter(item.folder for item in candidates)
        # Notes at the top of a zip must not hide that its recordings share one folder.
        deepest = max((len(item.parts) for item in candidates), default=0)
        paths = {
            item: (
                item.parts,
                item.in_container
                or item.folder in self._app_folders
                or _is_exported(item)
                or tables[item.folder] == 1,
            )
            for item in candidates
        }
        matches = layout.match_all(paths) or layout.match_all(
            {i: p for i, p in paths.items() if len(i.parts) == deepest}
        )
        if candidates and not matches:
            named = [
                _named_parts(item, _is_exported(item)) for item in candidates if len(item.parts) == deepest
            ]
            raise InputError(
                f"--layout={layout.pattern} fits none of the files, such as {'/'.join(candidates[-1].parts)}.\n"
                + suggest(named, layout.roles)
            )
        return matches

    def groups(self) -> Iterator[list[Item]]:
        """Yields the tables whose paths differ only in a sensor and its rate: `walk_acc.csv` and `walk_gyro.csv`."""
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
        for position, found in by_position.items():
            for together in _each_sensor_once(found):
                together.sort(key=lambda pair: not _has_acceleration(pair[1]))
                item, first = together[0]
                if _has_acceleration(first):
                    match = next(filter(None, (self._matches.get(each) for each, _ in together)), None)
                    named = match.names.get("position") if match else None
                    own = "/".join(filter(None, (named, position))) or None
                    yield Export(tuple(form for _, form in together), item, _is_exported(item), match, own)

    def _formats(self, item: Item, sensor: str | None) -> list[TableFormat]:
        try:
            forms = find_formats(item.file, self._options, sensor)
        except NoHeaderError as error:
            self._faults[item] = error
            return []
        header = forms[0].header
        # Beside an app's own files, one that has their header and no sensor's name is some other sensor.
        anonymous = header.bare or (header.device.name == sensor_logger.NAME and not _is_exported(item))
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
            if isinstance(fault, OtherSensorError | NoTableError) or (
                self._layout and item not in self._matches
            ):
                continue
            if self._is_expected(item, recorded) and not (
                item.is_table and read_intervals(item.file, self._options)
            ):
                raise fault
            if getattr(fault, "has_samples", True) and item.folder not in self._app_folders:
                doubtful.append(fault)
        if not exports:
            raise next(iter([*doubtful, *self._faults.values()]), None) or InputError(
                f"{self._source.path} holds no table of acceleration"
                f"{', only ' if self.items else ''}{listing(item.parts[-1] for item in self.items)}. Check --source."
            )
        if doubtful:
            others = f" {len(doubtful) - 1:,} more could not be read either." if len(doubtful) > 1 else ""
            self._notes.warn(f"A file was passed over. {' '.join(str(doubtful[0]).splitlines())}{others}")

    def _is_expected(self, item: Item, recorded: set[PurePosixPath]) -> bool:
        if (
            item.is_table
            and sensor_in_name(item.stem)[0] == "acc"
            and "uncalibrated" not in squash(item.stem)
        ):
            return True
        if item.folder in self._app_folders or item.folder.name.lower() == "meta":
            return False
        if item.folder in recorded and (
            item.in_container or item.file.path.suffix.lower() in (".json", ".bin")
        ):
            return False
        # Only in <subject>/<activity> must a file be a recording. Higher up it may be a list of people.
        # In an archive, a folder zipped into it may add a level.
        depth = 2 + (item.folder in self._upper_folders and self._source.path.is_file())
        spreadsheet_or_text = item.is_table or item.file.path.suffix.lower() in (
            ".xls",
            ".xlsx",
            ".ods",
            ".numbers",
        )
        deep = len(item.parts) - item.in_container > depth and spreadsheet_or_text
        return deep if not self._layout else bool(getattr(self._faults[item], "has_samples", True))


def _is_sensor_alone(item: Item) -> bool:
    return sensor_in_name(item.stem)[1] == "" or squash(item.stem) == "wristmotion"


def _is_exported(item: Item) -> bool:
    """Tells whether a file's name is an app's and not a person's choice."""
    sensor, _ = sensor_in_name(item.stem)
    return bool(sensor and not _own_name(item)) or squash(item.stem) in _EXPORTED_STEMS


def _own_name(item: Item) -> str:
    """Returns what is left of a file's name without the words that apps put in it."""
    stem = re.sub(r"Watch(?=[A-Z])|WristMotion|(?i:uncalibrated)", "", item.stem)
    return squash(sensor_in_name(stem)[1])


def _named_parts(item: Item, is_folder: bool) -> Parts:
    folders = list(item.parts[:-1])
    if item.in_container and folders:
        folders[-1] = PurePosixPath(folders[-1]).stem
    return tuple(folders) if is_folder and folders else (*folders, item.stem)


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


def _without_second_copies(exports: list[Export], options: ReadOptions, notes: Notes) -> list[Export]:
    """Leaves out the uncalibrated copies that apps add, and a watch beside its phone unless it is asked for."""

    def device(export: Export) -> tuple[PurePosixPath, bool]:
        is_watch = bool(re.search("Watch[A-Z]|WristMotion", export.item.stem))
        return export.item.folder / _own_name(export.item), is_watch

    def is_raw(export: Export) -> bool:
        return "uncalibrated" in squash(export.item.stem)

    calibrated = {device(export) for export in exports if not is_raw(export)}
    exports = [export for export in exports if not (is_raw(export) and device(export) in calibrated)]
    devices = {device(export) for export in exports if export.is_folder}
    kept = []
    for export in exports:
        folder, is_watch = device(export)
        if not export.is_folder or export.position or (folder, not is_watch) not in devices:
            kept.append(export)
        elif options.positions:
            kept.append(dataclasses.replace(export, position="watch" if is_watch else "phone"))
        elif is_watch:
            notes.say("A watch's files beside a phone's were left out; --positions=watch takes them instead.")
        else:
            kept.append(export)
    return kept


def _at_positions(exports: list[Export], options: ReadOptions, notes: Notes) -> list[Export]:
    if options.positions is None:
        return exports
    found = {name_key(export.position): export.position for export in exports if export.position}
    if not found:
        raise InputError(
            "--positions chooses among positions, and none is named.\n"
            "Put {position} in --layout, or name its column with --headers=position=NAME."
        )
    wanted = {name_key(name.strip()) for name in options.positions}
    if not wanted or wanted - set(found):
        raise InputError(
            f"--positions={','.join(options.positions)} is not among those found: {listing(found.values(), 40)}."
        )
    if others := [name for key, name in found.items() if key not in wanted]:
        notes.say(f"Positions left out by --positions: {listing(others)}.")
    return [export for export in exports if name_key(export.position or "") in wanted]
