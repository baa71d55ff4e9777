"""From the files' units and sign to SI and Android's sign, decided once for each device of a study."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.delimited import read_small_table
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings import gyroscope
from datasets_builders.recordings.devices.base import Sign
from datasets_builders.recordings.gravity import Scale, judge
from datasets_builders.recordings.raw import Part, RawRecording
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals.units import ACCELERATIONS, TO_SI

# Far past the range of any phone's sensor, in SI. Such values are codes, like -9999.
_IMPOSSIBLE = {"acc": 900, "body_acc": 900, "gravity": 900, "gyro": 900, "mag": 9000}
# Even a falling sensor is too noisy to read exactly zero this many times in a row.
_ZEROS_ASLEEP = 5
# A sensor that is awake is too noisy to repeat a sample for so long.
_IDLE_SLEEP_S = 2


class Calibration(NamedTuple):
    """Whether acceleration includes `gravity`, and whether something other than the values gave its unit."""

    gravity: bool
    unit_is_stated: bool


def to_si(recordings: Sequence[RawRecording], notes: Notes) -> Calibration:
    """Converts the segments of `recordings` in place, each by the settings of its kind of file."""
    devices: dict[Hashable, list[RawRecording]] = {}
    for recording in recordings:
        devices.setdefault(_device(recording), []).append(recording)
    examples, stated = {}, True
    for own in devices.values():
        options = own[0].export.main.options
        scales = judge(own, options, notes)
        stated &= scales[0].is_stated
        gyro_scale = gyroscope.scale_of(own, scales[0].gravity, notes)
        for recording, scale in zip(own, scales, strict=True):
            examples[scale.gravity] = recording
            sign = _sign(recording, scale.unit, options, notes)
            sleeps = recording.export.device.includes_gravity
            for segment in recording.segments:
                if scale.gravity:
                    zero = np.count_nonzero(segment.acc.values, axis=1) == 0
                    dropped = _drop_runs(segment, zero, 1 if sleeps else _ZEROS_ASLEEP)
                    notes.count(
                        "Samples of 0, 0, 0 made a gap, as a device writes them while it sleeps", dropped
                    )
                _convert(segment, sign, scale, gyro_scale, options.sensor_offset or 0.0, notes)
    if len(examples) > 1:
        raise InputError(
            f"{examples[True]} includes gravity and {examples[False]} does not, so they cannot train one model.\n"
            "Keep one kind with --layout or --positions. If one was misjudged, pass --gravity=included or removed."
        )
    return Calibration(next(iter(examples)), stated)


def _device(recording: RawRecording) -> Hashable:
    """Recordings are taken to be one device's if they have one kind and position, and columns of the same names."""
    export = recording.export
    columns = (
        (id(form.options), role, column.name, column.unit)
        for form in export.formats
        for role, column in form.header.columns.items()
        if role.endswith("_x")
    )
    units = frozenset(export.device.units.items())
    return *columns, export.device.name, export.position, units, recording.gravity, recording.gravity_unit


def _convert(
    segment: Segment, sign: float, scale: Scale, gyro_scale: float, offset: float, notes: Notes
) -> None:
    acc_unit = segment.acc.unit
    for sensor, series in segment.by_sensor.items():
        factor = gyro_scale if sensor == "gyro" else 1.0
        if sensor in ACCELERATIONS:
            factor = sign * (TO_SI[series.unit] if series.unit and series.unit != acc_unit else scale.to_si)
        with np.errstate(over="ignore"):
            values = (series.values - np.float32(offset if sensor == "acc" else 0)) * np.float32(factor)
        possible = (np.abs(values) < _IMPOSSIBLE[sensor]).all(axis=1)
        notes.count(f"Samples of {sensor} dropped as beyond any sensor's range", np.sum(~possible))
        converted = dataclasses.replace(series, values=values, unit=None)
        segment.by_sensor[sensor] = converted if possible.all() else converted[possible]


def drop_idle_sleep(parts: Sequence[Part], notes: Notes) -> None:
    """Makes a gap of the time in which an ActiGraph slept, through which its last sample is repeated."""
    for segment in (part.segment for part in parts if part.export.device.name == "ActiGraph"):
        held = np.count_nonzero(np.diff(segment.acc.values, axis=0, prepend=np.float32(np.nan)), axis=1) == 0
        least = _IDLE_SLEEP_S * (segment.acc.rate_hz or np.inf)
        notes.count("Samples left out as idle sleep", _drop_runs(segment, held, least))


def _drop_runs(segment: Segment, marked: np.ndarray, least: float) -> int:
    """Drops the acceleration where at `least` so many samples in a row are marked, and counts those."""
    for first, last in np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2):
        marked[first:last] = last - first >= least
    if marked.any():
        segment.by_sensor["acc"] = segment.acc[~marked]
    return int(marked.sum())


def _sign(recording: RawRecording, unit: str, options: ReadOptions, notes: Notes) -> float:
    """Returns -1 where acceleration has the sign of iOS. Angular velocity has one sign everywhere."""
    export = recording.export
    device = export.device
    rows = read_small_table(export.metadata, options.encoding) if export.metadata and device.name else []
    metadata = {name: value.lower() for name, value in rows[0].items()} if rows else {}
    sign = Sign(options.acc_sign == "ios", "--acc_sign") if options.acc_sign else device.sign(metadata, unit)
    if sign is None:
        notes.say("The sign was taken to be Android's, +1 g on z when face up; --acc_sign overrides this.")
        notes.choose(
            export.main.file,
            "acc_sign",
            "android",
            'Nothing says. Face up, an iPhone reads -1 g on z: "ios".',
        )
        return 1.0
    done = "was turned from the sign of iOS to" if sign.ios else "has"
    notes.say(f"Acceleration {done} Android's sign, from {sign.basis}.")
    return -1.0 if sign.ios else 1.0
