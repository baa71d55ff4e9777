"""Which of a source's files are recordings, and which of the others are at fault."""

import collections
import dataclasses
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.binary import EXPORTS
from datasets_builders.reading.containers import JSON_SUFFIXES, NoTableError
from datasets_builders.reading.names import listing, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings import together
from datasets_builders.recordings.description.kinds import Description, Kind
from datasets_builders.recordings.devices import phyphox, sensor_logger
from datasets_builders.recordings.exported_files import Export, without_second_copies
from datasets_builders.recordings.items import Item, list_items
from datasets_builders.recordings.labels.intervals import read_intervals
from datasets_builders.recordings.matching import Matches, match_kinds
from datasets_builders.recordings.opening import Opener
from datasets_builders.recordings.tables.formats import NoHeaderError, OtherSensorError, TableFormat
from datasets_builders.recordings.tables.long_form import split_rows
from datasets_builders.recordings.tables.overrides import for_one_sensor, parse_overrides
from datasets_builders.recordings.together import Found
from datasets_builders.recordings.vocabulary import sensor_in_name

_SPREADSHEETS = (".xls", ".xlsx", ".ods", ".numbers")


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What a source holds.

    Attributes:
        exports: Its recordings, at every position.
        items: All of its files.
        others: Those that are part of no recording.
        matches: The kinds of each file.
        refusals: For a search `to_predict`, the faults of files that had to be recordings.
        doubts: For such a search, the faults of other tables.
    """

    exports: list[Export]
    items: list[Item]
    others: list[Item]
    matches: Matches
    refusals: dict[PurePosixPath, InputError]
    doubts: dict[PurePosixPath, InputError]


def find_exports(
    source: Source,
    description: Description,
    notes: Notes,
    *,
    to_predict: bool = False,
    wants_gravity: bool = False,
) -> Findings:
    """Looks at the start of each file, and refuses at the first fault that must stop a study.

    A search `to_predict` goes on past those. If it `wants_gravity`, an app's uncalibrated file may give that.
    """
    search = _Search(source, description, notes, to_predict)
    wants_gravity |= description.options.gravity == "included"
    exports = without_second_copies(search.exports(), description.options, notes, wants_gravity=wants_gravity)
    exports = [search.with_companions(export) for export in exports]
    doubts = search.check_faults(exports)
    # A workbook with one recording goes by its own name, whatever the sheet's.
    sheets = collections.Counter(export.item.folder for export in exports if export.item.in_container)
    exports = [dataclasses.replace(e, is_folder=True) if sheets[e.item.folder] == 1 else e for e in exports]
    used = {file.path for export in exports for file in export.files} | {
        file.path for file in search.opener.companions
    }
    others = [item for item in search.items if item.file.path not in used]
    return Findings(exports, search.items, others, search.matches, search.refusals, doubts)


def note_passed_over(items: Sequence[Item], notes: Notes) -> None:
    """Counts and names the files that were not read."""
    if items:
        names = listing(item.parts[-1] for item in items)
        notes.say(f"{len(items):,} file{'s were' if len(items) > 1 else ' was'} passed over: {names}.")


class _Search:
    """Goes through a source's files, and keeps the faults of those that may not be meant as recordings."""

    def __init__(self, source: Source, description: Description, notes: Notes, to_predict: bool) -> None:
        self._source, self._description, self._notes, self._to_predict = (
            source,
            description,
            notes,
            to_predict,
        )
        self._suffixes = {kind.layout.suffix for kind in description.kinds if kind.layout}
        files = tuple(file for file in source.files if file not in description.own_files)
        self.items = list_items(dataclasses.replace(source, files=files), self._suffixes)
        self.opener = Opener(self.items, notes)
        self._by_path = {str(item.file).lower(): item.file for item in self.items}
        self._app_folders = {item.folder for item in self.items if item.is_table and _is_sensor_alone(item)}
        self._folders = {item.folder for item in self.items}
        self._upper_folders = {parent for folder in self._folders for parent in folder.parents}
        self._faults: dict[Item, InputError] = {item: item.fault for item in self.items if item.fault}
        self.refusals = dict(source.faults)
        self.matches = match_kinds(
            self.items, description.kinds, self._is_in_an_export, source.path if to_predict else None
        )

    def _is_in_an_export(self, item: Item) -> bool:
        return item.in_container or item.is_named_by_an_app or item.folder in self._app_folders

    def exports(self) -> list[Export]:
        """Beside text, arrays and devices' own files may be copies of it, so they count only if asked for."""
        tables, is_listed = (
            [item for item in self.items if item.is_table],
            self._description.kinds[0].is_listed,
        )
        asked = {
            item: item.is_text or is_listed or item.file.path.suffix.lower() in self._suffixes
            for item in tables
        }
        found, rest = (
            self._recordings([item for item in tables if asked[item]]),
            [item for item in tables if not asked[item]],
        )
        if found and not (self._to_predict and len(found) > 1):
            with_text = {own[0].item.folder for own in found}
            unread = {
                item for item in rest if item.folder in with_text or not self._has_a_place_of_its_own(item)
            }
            self._warn_of_unread(unread)
            rest = [item for item in rest if item not in unread]
        found += self._recordings(rest)
        if is_listed:
            self._check_every_kind(found)
            found = together.joined_by_names(found, self._notes)
        return list(filter(None, map(together.as_export, found)))

    def _has_a_place_of_its_own(self, item: Item) -> bool:
        """Tells a device's file that lies where a study's recordings do."""
        is_placed = self._description.has_layout or len(item.parts) > 2
        return is_placed and item.file.path.suffix.lower() in EXPORTS

    def _warn_of_unread(self, items: Collection[Item]) -> None:
        if names := [
            str(item.file) for item in items if item in self.matches and item.folder not in self._app_folders
        ]:
            self._notes.warn(
                f"{listing(names, 3)} may hold the same samples as the text files, and so went unread. "
                "To read both, give each a [[files]] in study.toml."
            )

    def _recordings(self, items: Sequence[Item]) -> list[list[Found]]:
        recordings: list[list[Found]] = []
        for group in together.alike_but_for_sensors(items):
            if not any(item in self.matches for item in group):
                self._notes.count("Tables that no layout fits", len(group))
                continue
            try:
                recordings += list(together.recordings_in(list(self._found_in(group))))
            except InputError as error:
                if not self._to_predict:
                    raise
                self.refusals[group[0].file.path] = error
        return recordings

    def _found_in(self, group: Sequence[Item]) -> Iterator[Found]:
        in_several_folders = len({item.folder for item in group}) > 1
        named = {
            item: sensor_in_name(item.stem)[0] or (_sensor_in_folders(item) if in_several_folders else None)
            for item in group
        }
        sensors = sorted(
            {str(each) for each in named.values() if each},
            key=lambda each: (each != "acc", each != "body_acc"),
        )
        any_kinds = next(self.matches[item] for item in group if item in self.matches)
        for item, sensor in named.items():
            # A flag's layout need fit only one of a recording's files.
            kinds = self.matches.get(
                item, {kind: match for kind, match in any_kinds.items() if not kind.is_listed}
            )
            for kind, match in kinds.items():
                if not kind.holds_intervals:
                    yield from (
                        Found(item, form, kind, match) for form in self._formats(item, kind, sensor, sensors)
                    )

    def _formats(
        self, item: Item, kind: Kind, sensor: str | None, sensors: Sequence[str]
    ) -> list[TableFormat]:
        overrides, lenient = parse_overrides(kind.options.headers), False
        if sensor and len(sensors) > 1 and not kind.is_listed:
            overrides, lenient = for_one_sensor(overrides, sensor, sensors), sensor != sensors[0]
        try:
            forms = self.opener.formats(item, kind.options, overrides, sensor, lenient=lenient)
        except (NoHeaderError, NoTableError) as error:
            self._faults[item] = error
            if self._is_expected(item, self._folders) and self._may_be_a_recording(item):
                raise
            return []
        header = forms[0].header
        # Beside an app's own files, one that has their header and no sensor's name is some other sensor.
        anonymous = header.bare or (header.device.name == sensor_logger.NAME and not item.is_named_by_an_app)
        if item.folder in self._app_folders and anonymous and not sensor_in_name(item.stem)[0]:
            return []
        return [own for form in forms for own in split_rows(form, self._notes)]

    def _check_every_kind(self, recordings: Sequence[list[Found]]) -> None:
        fruitful = {each.kind for own in recordings for each in own}
        for kind in () if self._to_predict else self._description.kinds:
            own = [item for item, kinds in self.matches.items() if kind in kinds]
            if kind not in fruitful and not kind.holds_intervals and self.items:
                fault = next(
                    (str(self._faults[item]) for item in own if item in self._faults),
                    "Correct it, or remove it.",
                )
                raise InputError(f"{kind} fits no file of samples. {fault}")

    def with_companions(self, export: Export) -> Export:
        """Adds the files that an app writes about a recording."""

        def beside(file: File, *names: str) -> File | None:
            return next(
                filter(None, (self._by_path.get(str(file.path.parent / name).lower()) for name in names)),
                None,
            )

        pauses = tuple(beside(form.file, *phyphox.PAUSES) for form in export.formats)
        return dataclasses.replace(export, metadata=beside(export.item.file, "metadata.csv"), pauses=pauses)

    def check_faults(self, exports: list[Export]) -> dict[PurePosixPath, InputError]:
        """Refuses a file that had to be a recording, warns of one that may have been, and returns all such others."""
        recorded = {export.item.folder for export in exports}
        doubts = {}
        for item in filter(self._may_be_a_recording, self._faults):
            if not self._is_expected(item, recorded):
                is_an_apps = item.folder in self._app_folders or item.folder.name.lower() == "meta"
                if not (
                    is_an_apps
                    or (
                        item.in_container
                        and item.folder in recorded
                        and not _may_hold_samples(self._faults[item])
                    )
                ):
                    doubts[item.file.path] = self._faults[item]
            elif self._to_predict:
                self.refusals.setdefault(item.file.path, self._faults[item])
            else:
                raise self._faults[item]
        likely = list(filter(_may_hold_samples, doubts.values()))
        if not exports:
            only = f", only {listing(item.parts[-1] for item in self.items)}" if self.items else ""
            nothing = InputError(f"{self._source.path} holds no table of acceleration{only}. Check --source.")
            raise next(iter([*self.refusals.values(), *likely, *self._faults.values()]), nothing)
        if likely:
            others = f" {len(likely) - 1:,} more could not be read either." if len(likely) > 1 else ""
            self._notes.warn(f"A file was passed over. {' '.join(str(likely[0]).splitlines())}{others}")
        return doubts

    def _may_be_a_recording(self, item: Item) -> bool:
        if item not in self.matches or isinstance(self._faults[item], OtherSensorError | NoTableError):
            return False
        return not (item.is_table and item.is_text and read_intervals(item.file, self._description.options))

    def _is_expected(self, item: Item, recorded: set[PurePosixPath]) -> bool:
        """Tells whether a file's name or place says that it is a recording."""
        suffix = item.file.path.suffix.lower()
        if item.is_table and sensor_in_name(item.stem)[0] == "acc" and not item.is_uncalibrated:
            return True
        if item.folder in self._app_folders or item.folder.name.lower() == "meta":
            return False
        if item.folder in recorded and (item.in_container or suffix in (*JSON_SUFFIXES, ".bin")):
            return False
        if self._description.has_layout:
            return self._description.kinds[0].is_listed or _may_hold_samples(self._faults[item])
        # Only in <subject>/<activity> must a file be a recording. Higher up it may be a list of people.
        # In an archive, a folder zipped into it may add a level.
        least_folders = 2 + (item.folder in self._upper_folders and self._source.path.is_file())
        folders = len(item.parts) - 1 - item.in_container
        return folders >= least_folders and (item.is_table or suffix in _SPREADSHEETS)


def _may_hold_samples(fault: InputError) -> bool:
    return fault.has_samples if isinstance(fault, NoHeaderError) else True


def _is_sensor_alone(item: Item) -> bool:
    return sensor_in_name(item.stem)[1] == "" or squash(item.stem) == "wristmotion"


def _sensor_in_folders(item: Item) -> str | None:
    return next(filter(None, (sensor_in_name(part)[0] for part in reversed(item.parts[:-1]))), None)
