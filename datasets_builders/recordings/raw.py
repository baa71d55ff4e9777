"""An export's samples in the files' own units, with the files of its sensors brought together."""

import dataclasses
import datetime
import functools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.names import name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices import phyphox
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.tables.segments import Segment, SensorSeries, split_segments
from datasets_builders.recordings.tables.times import WallClock, is_a_date
from datasets_builders.recordings.tables.values import read_table
from datasets_builders.recordings.vocabulary import SENSORS
from datasets_builders.signals.channels import STANDARD_GRAVITY, choose
from datasets_builders.signals.units import TO_SI


@dataclasses.dataclass(frozen=True, eq=False)
class RawRecording:
    """What one device recorded of one person in one go.

    Attributes:
        export: Where it is from.
        segments: Each with an `acc` series.
        gravity: Whether that includes gravity, where the header or the device says.
    """

    export: Export
    segments: list[Segment]
    gravity: bool | None

    @functools.cached_property
    def first_us(self) -> float:
        """The time of the earliest sample."""
        return min((time for each in self.segments for time in each.acc.time_us[:1]), default=0.0)

    @property
    def gravity_unit(self) -> str | None:
        """The unit of acceleration by the size of a gravity sensor beside it, which no motion disturbs."""
        gravity = self.segments[0].by_sensor.get("gravity")
        if gravity is None or not self.gravity:
            return None
        size = np.median(np.linalg.norm(gravity.values[:1000], axis=1)) / STANDARD_GRAVITY
        return next((unit for unit in ("m/s2", "g", "mg") if 0.8 < size * TO_SI[unit] < 1.2), None)

    def __str__(self) -> str:
        subject = self.segments[0].names.get("subject")
        return f"{self.export.path} (subject {subject})" if subject else str(self.export.path)


@dataclasses.dataclass(eq=False)
class Part:
    """A segment with all of its names. Its recording began at `first_us`."""

    segment: Segment
    export: Export
    subject: str
    activity: str
    position: str
    recording: str
    first_us: float


def choose_sensors(exports: Sequence[Export], options: ReadOptions, notes: Notes) -> tuple[str, ...]:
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
    export: Export,
    sensors: Sequence[str],
    options: ReadOptions,
    notes: Notes,
    *,
    ignored: Collection[str] = (),
    rename: Callable[[str], str] = str,
) -> list[RawRecording]:
    """Reads `sensors`, leaving aside the columns of the `ignored` roles, and passing activities through `rename`."""
    present = {sensor for form in export.formats for sensor in form.header.sensors}
    needed = {*sensors, "acc"} if "acc" in present else {*sensors, "body_acc", "gravity"}
    starts = {file: phyphox.resumptions(file, options.encoding, notes) for file in set(export.pauses) if file}
    per_file = []
    for form, pauses in zip(export.formats, export.pauses, strict=True):
        if wanted := [sensor for sensor in form.header.sensors if sensor in needed]:
            table = read_table(form, wanted, notes)
            for role in ignored:
                table.names.pop(role, None)
            if "activity" in table.names:
                names, index = table.names["activity"]
                table.names["activity"] = [name and rename(name) for name in names], index
            segments = list(split_segments(table, options, notes))
            del table
            own, first = (starts[file] if file else None for file in (pauses, export.pauses[0]))
            per_file.append(
                segments if own is None else [_by_system_time(each, own, first) for each in segments]
            )

    recordings: dict[tuple[str, str], list[Segment]] = {}
    gravity: bool | None = export.device.includes_gravity or None
    for segment in _joined(export, per_file):
        by_sensor = segment.by_sensor
        if "acc" not in present and "body_acc" in by_sensor:
            gravity = "gravity" in by_sensor
            by_sensor["acc"] = _total(by_sensor["body_acc"], by_sensor.get("gravity"), export, notes)
        if "acc" in by_sensor:
            # One window says too little about its unit, so a person's are judged together.
            key = (
                segment.names.get("subject", ""),
                "" if export.is_ready_cut else segment.names.get("recording", ""),
            )
            recordings.setdefault(key, []).append(segment)
    if not recordings:
        raise InputError(
            f"{export.path} has no row with all of its cells filled in. If it has no activities, pass "
            "--keep_unlabelled; if the wrong columns were taken, name the right ones with --headers."
        )
    return [RawRecording(export, segments, gravity) for segments in recordings.values()]


def _by_system_time(segment: Segment, starts: np.ndarray, of_acceleration: np.ndarray | None) -> Segment:
    """Restores phyphox's pauses, and lines up a sensor that was exported apart by when it was started."""
    own_zero_us, zero_us = (
        np.diff(each[0])[0] for each in (starts, starts if of_acceleration is None else of_acceleration)
    )
    by_sensor = {
        sensor: dataclasses.replace(
            series, time_us=phyphox.with_pauses(series.time_us, starts) + (own_zero_us - zero_us)
        )
        for sensor, series in segment.by_sensor.items()
    }
    return dataclasses.replace(
        segment, by_sensor=by_sensor, wall=WallClock(zero_us, datetime.UTC) if is_a_date(zero_us) else None
    )


def _joined(export: Export, per_file: list[list[Segment]]) -> list[Segment]:
    """Gives each segment of the first file the other files' sensors."""
    joined, *others = per_file
    for segments in others:
        same_order = [each.names for each in segments] == [each.names for each in joined]
        partners = segments if same_order else _partners(export, joined, segments)
        for segment, partner in zip(joined, partners, strict=True):
            segment.by_sensor.update(partner.by_sensor if partner else {})
    return joined


def _partners(export: Export, segments: list[Segment], others: list[Segment]) -> list[Segment | None]:
    """Finds each segment's partner among those that have its names: the one that shares the most time with it."""
    others = [other for other in others if other.by_sensor]
    roles = [role for role in others[0].names if role in segments[0].names] if segments and others else []

    def key(segment: Segment) -> tuple[str, ...]:
        return tuple(name_key(segment.names[role]) for role in roles)

    by_names: dict[tuple[str, ...], list[Segment]] = {}
    for other in others:
        by_names.setdefault(key(other), []).append(other)
    spans = {names: np.array([_span(other) for other in found]) for names, found in by_names.items()}
    partners: list[Segment | None] = []
    for segment in segments:
        if not segment.by_sensor or key(segment) not in by_names:
            partners.append(None)
            continue
        (first, last), (firsts, lasts) = _span(segment), spans[key(segment)].T
        shared = np.minimum(lasts, last) - np.maximum(firsts, first)
        if segment.clock in ("title", "flag") or np.sum(shared > (last - first) / 2) > 1:
            raise InputError(
                f"The sensors of {export.path} differ in their subjects, activities or clock restarts. "
                "Put them on the same rows of one table, or pass --sensors=acc."
            )
        partners.append(by_names[key(segment)][int(shared.argmax())])
    return partners


def _span(segment: Segment) -> tuple[float, float]:
    time_us = next(iter(segment.by_sensor.values())).time_us
    return time_us[0], time_us[-1]


def _total(body: SensorSeries, gravity: SensorSeries | None, export: Export, notes: Notes) -> SensorSeries:
    if gravity is None:
        return body
    pull = np.column_stack([np.interp(body.time_us, gravity.time_us, axis) for axis in gravity.values.T])
    body_unit, gravity_unit = (
        export.options_of(name).acc_unit or own.unit
        for name, own in (("body_acc", body), ("gravity", gravity))
    )
    if body_unit != gravity_unit:
        if not (body_unit and gravity_unit):
            raise InputError(
                f"{export.path} states a unit for only one of linear acceleration and gravity. "
                "If they have the same, pass it as --acc_unit."
            )
        pull *= TO_SI[gravity_unit] / TO_SI[body_unit]
    # A file that only its name calls linear may have been summed already.
    by_name_only = len(export.formats) > 1 and export.device.columns is not None
    if by_name_only and np.isclose(np.sum(body.values * pull), np.sum(pull * pull), rtol=0.1):
        notes.say("Gravity was not added to the acceleration, whose values show that it has it already.")
        return body
    notes.say("Acceleration is the sum of the linear acceleration and the gravity in the files.")
    return dataclasses.replace(body, values=(body.values + pull).astype(np.float32))
