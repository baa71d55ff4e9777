"""Which files belong together, and what each phone app's export needs before it can be trusted."""

import dataclasses
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.headers import SENSORS, sensor_in_name
from datasets_builders.recordings.segments import Take, Track, split_takes
from datasets_builders.recordings.tables import (
    Layout,
    NoHeaderError,
    find_layout,
    read_small_table,
    read_table,
)
from datasets_builders.recordings.units import to_si
from datasets_builders.signals.channels import choose

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log", "")
_SPREADSHEET_SUFFIXES = (".xls", ".xlsx", ".ods", ".numbers")


@dataclasses.dataclass(frozen=True)
class Export:
    """One table, or the files of several sensors that were recorded together."""

    layouts: tuple[Layout, ...]
    metadata: File | None
    pauses: File | None

    @property
    def path(self) -> PurePosixPath:
        return self.layouts[0].file.path

    @property
    def sensors(self) -> list[str]:
        """The sensors on offer. `acc` always is, if only without gravity."""
        found = {"acc"}.union(*(layout.header.sensors for layout in self.layouts))
        return [sensor for sensor in SENSORS if sensor in found]


def find_exports(source: Source, options: ReadOptions, notes: Notes) -> list[Export]:
    """Groups a source's files, and says which were passed over."""
    folders: dict[PurePosixPath, list[File]] = {}
    for file in source.files:
        folders.setdefault(file.path.parent, []).append(file)
    upper = {parent for folder in folders for parent in folder.parents}
    exports: list[Export] = []
    for folder, files in folders.items():
        if folder.name.lower() != "meta":
            named = {file.path.name.lower(): file for file in files}
            meta = {file.path.name.lower(): file for file in folders.get(folder / "meta", [])}
            # Only in <subject>/<activity> must a file be a recording. Higher up it may be a list of people.
            # In an archive, its name adds a level, and a folder zipped into it may add another.
            strict = len(folder.parts) >= (2 if source.path.is_dir() else 3 + (folder in upper))
            for layouts in _recorded_together(files, options, alone=len(source.files) == 1, strict=strict):
                exports.append(Export(layouts, named.get("metadata.csv"), meta.get("time.csv")))
    used = {layout.file for export in exports for layout in export.layouts}
    used.update(file for export in exports for file in (export.metadata, export.pauses) if file)
    skipped = sorted({file.path.name for file in source.files if file not in used})
    listing = ", ".join(skipped[:8]) + (f" and {len(skipped) - 8} more" if len(skipped) > 8 else "")
    if not exports:
        raise InputError(
            f"{source.path} holds no CSV table of acceleration{f', only {listing}' if skipped else ''}. "
            "Check --source, or name the columns with --headers."
        )
    if skipped:
        notes.say(f"Files passed over: {listing}.")
    return exports


def choose_sensors(exports: list[Export], options: ReadOptions, notes: Notes) -> tuple[str, ...]:
    """Returns what `--sensors` asks for; by default `acc`, and `gyro` if every export has it."""
    wanted = choose("sensor", options.sensors, SENSORS) if options.sensors is not None else ("acc", "gyro")
    for sensor in wanted:
        lacking = [export for export in exports if sensor not in export.sensors]
        if lacking and options.sensors:
            raise InputError(
                f"{lacking[0].path} has no {sensor}, only {', '.join(lacking[0].sensors)}. Record it, "
                "or leave it out of --sensors."
            )
        if lacking:
            if len(lacking) < len(exports):
                notes.say(f"The gyroscope was left out, because {lacking[0].path} has none.")
            return ("acc",)
    return wanted


def read_export(
    export: Export, sensors: tuple[str, ...], options: ReadOptions, notes: Notes, *, labelled: bool
) -> Iterator[tuple[Take, bool]]:
    """Yields takes in SI units with Android's sign, and whether each one's `acc` includes gravity."""
    present = {sensor for layout in export.layouts for sensor in layout.header.sensors}
    needed = {*sensors, "acc"} if "acc" in present else {*sensors, "body_acc", "gravity"}
    per_file = []
    for layout in export.layouts:
        if wanted := [sensor for sensor in layout.header.sensors if sensor in needed]:
            table = read_table(layout, wanted, options, notes)
            if not labelled:
                table.names.pop("activity", None)
            per_file.append(list(split_takes(table, options, notes)))
            del table

    resumptions = _resumptions(export.pauses, options, notes) if export.pauses else None
    devices: dict[tuple[str, str], list[Take]] = {}
    for take in _joined(export, per_file):
        tracks = {name: _with_pauses(track, resumptions) for name, track in take.tracks.items()}
        if "acc" not in present and "body_acc" in tracks:
            tracks["acc"] = _total(tracks["body_acc"], tracks.get("gravity"), export, notes)
        if "acc" in tracks:
            device = take.names.get("subject", ""), take.names.get("recording", "")
            devices.setdefault(device, []).append(Take(tracks, take.names))
    del per_file
    if not devices:
        raise InputError(f"{export.path} has no row with all of its cells filled in. Export it again.")

    sign = _sign(export, options, notes)
    for (subject, _), takes in devices.items():
        where = f"{export.path}, subject {subject}," if subject else str(export.path)
        converted, gravity = to_si(takes, where, sign, options, notes)
        yield from ((take, gravity) for take in converted)


def _recorded_together(
    files: list[File], options: ReadOptions, *, alone: bool, strict: bool
) -> Iterator[tuple[Layout, ...]]:
    """Groups the files of one folder: `walk_acc.csv` goes with `walk_gyro.csv`."""
    is_export = any(sensor_in_name(file.path.stem)[1] == "" for file in files)
    together: dict[str, list[Layout]] = {}
    for file in files:
        sensor, rest = sensor_in_name(file.path.stem)
        expected = alone or sensor == "acc" or (strict and not is_export)
        suffix = file.path.suffix.lower()
        if expected and suffix in _SPREADSHEET_SUFFIXES:
            raise InputError(f"{file} is a spreadsheet. Save it as CSV.")
        if not alone and (suffix not in _TABLE_SUFFIXES or file.path.stem.lower() in ("readme", "notes")):
            continue
        try:
            layout = find_layout(file, options)
        except NoHeaderError:
            if expected:
                raise
            continue
        # Apps add uncalibrated copies and the sensors of a watch, with the same headers.
        if sensor or not (is_export and (layout.header.bare or layout.header.app == "Sensor Logger")):
            together.setdefault(rest if sensor else file.path.name, []).append(layout)

    for layouts in together.values():
        sensors = [sensor for layout in layouts for sensor in layout.header.sensors]
        if len(set(sensors)) < len(sensors):
            raise InputError(
                f"{' and '.join(str(each.file) for each in layouts)} hold the same sensor. Keep one."
            )
        if {"acc", "body_acc"} & set(sensors):
            yield tuple(layouts)


def _joined(export: Export, per_file: list[list[Take]]) -> list[Take]:
    """Brings together the takes of files that hold one sensor each."""
    if len({tuple(tuple(take.names.items()) for take in takes) for takes in per_file}) > 1:
        raise InputError(
            f"The sensor files beside {export.path} differ in their subjects, activities or clock restarts. "
            "Put them in one table, or pass --sensors=acc."
        )
    return [
        Take({name: track for take in takes for name, track in take.tracks.items()}, takes[0].names)
        for takes in zip(*per_file, strict=True)
    ]


def _total(body: Track, gravity: Track | None, export: Export, notes: Notes) -> Track:
    if gravity is None:
        return body
    if body.unit != gravity.unit:
        raise InputError(
            f"{export.path} has linear acceleration and gravity in different units. Convert one."
        )
    notes.say("Acceleration is the sum of the linear acceleration and the gravity in the files.")
    pull = np.column_stack([np.interp(body.time_us, gravity.time_us, axis) for axis in gravity.values.T])
    return dataclasses.replace(body, values=(body.values + pull).astype(np.float32))


def _resumptions(file: File, options: ReadOptions, notes: Notes) -> np.ndarray | None:
    """Returns each start of phyphox on its own clock, which stops in a pause, and on the real one."""
    try:
        starts = [
            [float(row[column].replace(",", ".")) for column in ("experimenttime", "systemtime")]
            for row in read_small_table(file, options.encoding)
            if row["event"].upper() == "START"
        ]
    except (KeyError, ValueError) as error:
        raise InputError(f"{file} is not phyphox's list of pauses. Export the recording again.") from error
    notes.count("Pauses restored from meta/time.csv", max(0, len(starts) - 1))
    return np.round(np.array(starts) * 1e6) if len(starts) > 1 else None


def _with_pauses(track: Track, resumptions: np.ndarray | None) -> Track:
    if resumptions is None:
        return track
    own, real = resumptions.T
    paused_us = np.maximum.accumulate((real - real[0]) - (own - own[0]))
    latest = np.searchsorted(own[1:], track.time_us, side="right")
    return dataclasses.replace(track, time_us=track.time_us + paused_us[latest])


def _sign(export: Export, options: ReadOptions, notes: Notes) -> float:
    """Returns -1 where acceleration has the sign of iOS. Angular velocity has one sign everywhere."""
    app = export.layouts[0].header.app
    rows = read_small_table(export.metadata, options.encoding) if export.metadata else []
    metadata = {name: value.lower() for name, value in rows[0].items()} if rows else {}
    if options.acc_sign:
        ios, basis = options.acc_sign == "ios", "--acc_sign"
    elif app == "Sensor Logger" and "platform" in metadata:
        ios, basis = (
            metadata["platform"] == "ios" and metadata.get("standardisation") != "true",
            "Metadata.csv",
        )
    elif app == "SensorLog":
        ios, basis = True, "SensorLog's header"
    else:
        notes.say("The sign was taken to be Android's, +1 g on z when face up; --acc_sign overrides this.")
        return 1.0
    notes.say(
        f"Acceleration {'was turned from the sign of iOS to' if ios else 'has'} Android's sign, from {basis}."
    )
    return -1.0 if ios else 1.0
