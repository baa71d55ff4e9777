"""Which files belong together, and reading them as one recording."""

import dataclasses
from collections.abc import Iterator
from pathlib import PurePosixPath

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.delimited import read_small_table
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.calibration import to_si
from datasets_builders.recordings.devices import phyphox, sensor_logger
from datasets_builders.recordings.devices.base import Sign
from datasets_builders.recordings.segments import Segment, SensorSeries, split_segments
from datasets_builders.recordings.tables import (
    NoHeaderError,
    TableFormat,
    find_format,
    read_table,
)
from datasets_builders.recordings.vocabulary import SENSORS, sensor_in_name
from datasets_builders.signals.channels import choose

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".log", "")
_SPREADSHEET_SUFFIXES = (".xls", ".xlsx", ".ods", ".numbers")


@dataclasses.dataclass(frozen=True)
class Export:
    """One table, or the files of several sensors that were recorded together."""

    formats: tuple[TableFormat, ...]
    metadata: File | None
    pauses: File | None

    @property
    def path(self) -> PurePosixPath:
        return self.formats[0].file.path

    @property
    def sensors(self) -> list[str]:
        """The sensors on offer. `acc` always is, if only without gravity."""
        found = {"acc"}.union(*(form.header.sensors for form in self.formats))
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
            for formats in _recorded_together(files, options, alone=len(source.files) == 1, strict=strict):
                exports.append(Export(formats, named.get("metadata.csv"), meta.get("time.csv")))
    used = {form.file for export in exports for form in export.formats}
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
) -> Iterator[tuple[Segment, bool]]:
    """Yields segments in SI units with Android's sign, and whether each one's `acc` includes gravity."""
    present = {sensor for form in export.formats for sensor in form.header.sensors}
    needed = {*sensors, "acc"} if "acc" in present else {*sensors, "body_acc", "gravity"}
    per_file = []
    for form in export.formats:
        if wanted := [sensor for sensor in form.header.sensors if sensor in needed]:
            table = read_table(form, wanted, options, notes)
            if not labelled:
                table.names.pop("activity", None)
            per_file.append(list(split_segments(table, options, notes)))
            del table

    resumptions = phyphox.resumptions(export.pauses, options.encoding, notes) if export.pauses else None
    devices: dict[tuple[str, str], list[Segment]] = {}
    for segment in _joined(export, per_file):
        by_sensor = {name: _with_pauses(series, resumptions) for name, series in segment.by_sensor.items()}
        if "acc" not in present and "body_acc" in by_sensor:
            by_sensor["acc"] = _total(by_sensor["body_acc"], by_sensor.get("gravity"), export, notes)
        if "acc" in by_sensor:
            device = segment.names.get("subject", ""), segment.names.get("recording", "")
            devices.setdefault(device, []).append(Segment(by_sensor, segment.names))
    del per_file
    if not devices:
        raise InputError(f"{export.path} has no row with all of its cells filled in. Export it again.")

    sign = _sign(export, options, notes)
    for (subject, _), segments in devices.items():
        where = f"{export.path}, subject {subject}," if subject else str(export.path)
        converted, gravity = to_si(segments, where, sign, options, notes)
        yield from ((segment, gravity) for segment in converted)


def _recorded_together(
    files: list[File], options: ReadOptions, *, alone: bool, strict: bool
) -> Iterator[tuple[TableFormat, ...]]:
    """Groups the files of one folder: `walk_acc.csv` goes with `walk_gyro.csv`."""
    is_export = any(sensor_in_name(file.path.stem)[1] == "" for file in files)
    together: dict[str, list[TableFormat]] = {}
    for file in files:
        sensor, rest = sensor_in_name(file.path.stem)
        expected = alone or sensor == "acc" or (strict and not is_export)
        suffix = file.path.suffix.lower()
        if expected and suffix in _SPREADSHEET_SUFFIXES:
            raise InputError(f"{file} is a spreadsheet. Save it as CSV.")
        if not alone and (suffix not in _TABLE_SUFFIXES or file.path.stem.lower() in ("readme", "notes")):
            continue
        try:
            form = find_format(file, options)
        except NoHeaderError:
            if expected:
                raise
            continue
        # Apps add uncalibrated copies and the sensors of a watch, with the same headers.
        if sensor or not (is_export and (form.header.bare or form.header.device.name == sensor_logger.NAME)):
            together.setdefault(rest if sensor else file.path.name, []).append(form)

    for formats in together.values():
        sensors = [sensor for form in formats for sensor in form.header.sensors]
        if len(set(sensors)) < len(sensors):
            raise InputError(
                f"{' and '.join(str(each.file) for each in formats)} hold the same sensor. Keep one."
            )
        if {"acc", "body_acc"} & set(sensors):
            yield tuple(formats)


def _joined(export: Export, per_file: list[list[Segment]]) -> list[Segment]:
    """Brings together the segments of files that hold one sensor each."""
    if len({tuple(tuple(segment.names.items()) for segment in segments) for segments in per_file}) > 1:
        raise InputError(
            f"The sensor files beside {export.path} differ in their subjects, activities or clock restarts. "
            "Put them in one table, or pass --sensors=acc."
        )
    return [
        Segment(
            {name: series for segment in segments for name, series in segment.by_sensor.items()},
            segments[0].names,
        )
        for segments in zip(*per_file, strict=True)
    ]


def _total(body: SensorSeries, gravity: SensorSeries | None, export: Export, notes: Notes) -> SensorSeries:
    if gravity is None:
        return body
    if body.unit != gravity.unit:
        raise InputError(
            f"{export.path} has linear acceleration and gravity in different units. Convert one."
        )
    notes.say("Acceleration is the sum of the linear acceleration and the gravity in the files.")
    pull = np.column_stack([np.interp(body.time_us, gravity.time_us, axis) for axis in gravity.values.T])
    return dataclasses.replace(body, values=(body.values + pull).astype(np.float32))


def _with_pauses(series: SensorSeries, resumptions: np.ndarray | None) -> SensorSeries:
    if resumptions is None:
        return series
    return dataclasses.replace(series, time_us=phyphox.with_pauses(series.time_us, resumptions))


def _sign(export: Export, options: ReadOptions, notes: Notes) -> float:
    """Returns -1 where acceleration has the sign of iOS. Angular velocity has one sign everywhere."""
    rows = read_small_table(export.metadata, options.encoding) if export.metadata else []
    metadata = {name: value.lower() for name, value in rows[0].items()} if rows else {}
    if options.acc_sign:
        sign: Sign | None = Sign(options.acc_sign == "ios", "--acc_sign")
    else:
        sign = export.formats[0].header.device.sign(metadata)
    if sign is None:
        notes.say("The sign was taken to be Android's, +1 g on z when face up; --acc_sign overrides this.")
        return 1.0
    done = "was turned from the sign of iOS to" if sign.ios else "has"
    notes.say(f"Acceleration {done} Android's sign, from {sign.basis}.")
    return -1.0 if sign.ios else 1.0
