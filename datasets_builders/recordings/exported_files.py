"""The files that make one recording, and the choice among the recordings of several devices."""

import dataclasses
import re
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File
from datasets_builders.reading.names import listing, name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Kind
from datasets_builders.recordings.devices.base import Device
from datasets_builders.recordings.items import Item
from datasets_builders.recordings.paths.layout import Match, Parts
from datasets_builders.recordings.tables.formats import TableFormat
from datasets_builders.recordings.vocabulary import SENSORS


@dataclasses.dataclass(frozen=True, eq=False)
class Export:
    """One table, or the files of several sensors that were recorded together, at one position.

    Attributes:
        formats: One for each file, or for each sensor that has rows of its own.
        item: The file that holds acceleration.
        is_folder: Whether its folder stands for it, as the files' own names say nothing but their sensors.
        match: What `--layout` found in its path.
        position: From `--layout` or from the files.
        kind: That of the file that holds acceleration.
        metadata: Sensor Logger's file of that name.
        pauses: For each of the formats, phyphox's list of its starts and pauses.
    """

    formats: tuple[TableFormat, ...]
    item: Item
    is_folder: bool
    match: Match | None
    position: str | None
    kind: Kind
    metadata: File | None = None
    pauses: tuple[File | None, ...] = ()

    @property
    def files(self) -> list[File]:
        """All that is read for it."""
        return list(filter(None, (*(form.file for form in self.formats), self.metadata, *self.pauses)))

    @property
    def main(self) -> TableFormat:
        """The format that holds the acceleration."""
        return self.formats[0]

    @property
    def device(self) -> Device:
        return self.main.header.device

    @property
    def is_ready_cut(self) -> bool:
        return self.has_column("clip")

    @property
    def path(self) -> PurePosixPath:
        return self.item.file.path

    @property
    def parts(self) -> Parts:
        """Its path below the source, without a suffix."""
        return self.item.named_parts(as_folder=self.is_folder)

    @property
    def ends_in_a_folder(self) -> bool:
        """Whether the last of `parts` is the name of a folder or a zip, and not of a file."""
        return self.is_folder and not self.item.in_container and len(self.item.parts) > 1

    @property
    def sensors(self) -> list[str]:
        """The sensors on offer. `acc` always is, if only without gravity."""
        found = {"acc"}.union(*(form.header.sensors for form in self.formats))
        return [sensor for sensor in SENSORS if sensor in found]

    def options_of(self, sensor: str) -> ReadOptions:
        """Returns the settings of the file that holds a sensor, or else of that of the acceleration."""
        return next((form for form in self.formats if sensor in form.header.sensors), self.main).options

    def has_column(self, role: str) -> bool:
        """Tells whether the table of acceleration has a column for `role`."""
        return role in self.main.header.columns


def without_second_copies(
    exports: list[Export], options: ReadOptions, notes: Notes, *, wants_gravity: bool
) -> list[Export]:
    """Leaves out the uncalibrated copies that apps add, and a watch beside its phone unless it is asked for.

    Where gravity is wanted and only the uncalibrated copy has it, that gives the acceleration.
    """

    def device(export: Export) -> tuple[PurePosixPath, bool]:
        is_watch = bool(re.search("Watch[A-Z]|WristMotion", export.item.stem))
        return export.item.folder / export.item.own_name, is_watch

    def with_gravity(export: Export) -> Export:
        has_gravity = any({"acc", "gravity"} & set(form.header.sensors) for form in export.formats)
        if has_gravity or not (raw := uncalibrated.get(device(export))):
            return export
        if not wants_gravity:
            notes.say(f"Only {raw.item.parts[-1]} has gravity; --gravity=included reads that.")
            return export
        notes.say(f"Acceleration was taken from {raw.item.parts[-1]}, since only that has gravity.")
        return dataclasses.replace(export, formats=(raw.main, *export.formats[1:]))

    uncalibrated = {device(export): export for export in exports if export.item.is_uncalibrated}
    calibrated = {device(export) for export in exports if not export.item.is_uncalibrated}
    exports = [
        with_gravity(export)
        for export in exports
        if not (export.item.is_uncalibrated and device(export) in calibrated)
    ]
    devices = {device(export) for export in exports if export.is_folder}
    kept = []
    for export in exports:
        folder, is_watch = device(export)
        if not export.is_folder or export.position or (folder, not is_watch) not in devices:
            kept.append(export)
        elif options.positions or options.positions_as == "channels":
            kept.append(dataclasses.replace(export, position="watch" if is_watch else "phone"))
        elif is_watch:
            notes.say("A watch's files beside a phone's were left out; --positions=watch takes them instead.")
        else:
            kept.append(export)
    return kept


def at_positions(exports: list[Export], options: ReadOptions, notes: Notes) -> list[Export]:
    """Keeps the exports that `--positions` asks for."""
    if options.positions is None:
        return exports
    found = {name_key(export.position): export.position for export in exports if export.position}
    if not found and options.positions_as == "channels" and len(options.positions) == 1:
        notes.say(f"The files name no position, so they were taken to be from the {options.positions[0]}.")
        return [dataclasses.replace(export, position=options.positions[0]) for export in exports]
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
