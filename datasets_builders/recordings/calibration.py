"""From the files' units and sign to SI and Android's sign, decided once for each device of a study."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.delimited import read_small_table
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices.base import Sign
from datasets_builders.recordings.gravity import Scale, judge
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals import physics
from datasets_builders.signals.units import ACCELERATIONS, TO_SI

# Far past the range of any phone's sensor, in SI. Such values are codes, like -9999.
_IMPOSSIBLE = {"acc": 900, "body_acc": 900, "gravity": 900, "gyro": 900, "mag": 9000}
# No limb keeps turning this fast, in rad/s.
_FASTEST_TURN = 25
# Even a falling sensor is too noisy to read exactly zero this many times in a row.
_ZEROS_ASLEEP = 5
_MOST_SEGMENTS = 200


def to_si(recordings: Sequence[RawRecording], options: ReadOptions, notes: Notes) -> bool:
    """Converts the segments of `recordings` in place, and tells whether their `acc` includes gravity."""
    devices: dict[Hashable, list[RawRecording]] = {}
    for recording in recordings:
        devices.setdefault(_device(recording), []).append(recording)
    examples = {}
    for own in devices.values():
        scales = judge(own, options, notes)
        gyro_scale = _gyro_scale(own, scales[0].gravity, options, notes)
        for recording, scale in zip(own, scales, strict=True):
            examples[scale.gravity] = recording
            sign = _sign(recording, scale.unit, options, notes)
            sleeps = recording.export.formats[0].header.device.includes_gravity
            for segment in recording.segments:
                if scale.gravity:
                    _drop_zeros(segment, 1 if sleeps else _ZEROS_ASLEEP, notes)
                _convert(segment, sign, scale, gyro_scale, options.sensor_offset or 0.0, notes)
    if len(examples) > 1:
        raise InputError(
            f"{examples[True]} includes gravity and {examples[False]} does not, so they cannot train one "
            "model.\nRecord both the same way, or leave one kind out."
        )
    return next(iter(examples))


def _device(recording: RawRecording) -> Hashable:
    """Recordings are taken to be one device's if they have one position, and their columns the same names."""
    headers = [form.header for form in recording.export.formats]
    names = tuple(
        (role, c.name, c.unit) for h in headers for role, c in h.columns.items() if role.endswith("_x")
    )
    units = tuple(sorted(headers[0].device.units.items()))
    return (
        headers[0].device.name,
        recording.export.position,
        names,
        units,
        recording.gravity,
        recording.gravity_unit,
    )


def _convert(
    segment: Segment, sign: float, scale: Scale, gyro_scale: float, offset: float, notes: Notes
) -> None:
    acc_unit = segment.by_sensor["acc"].unit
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


def _drop_zeros(segment: Segment, least: int, notes: Notes) -> None:
    """Makes a gap of the rows of 0, 0, 0 that a device writes while it sleeps."""
    series = segment.by_sensor["acc"]
    zero = np.count_nonzero(series.values, axis=1) == 0
    if not zero.any():
        return
    for first, last in np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2):
        zero[first:last] = last - first >= least
    notes.count("Samples of 0, 0, 0 made a gap, as a device writes them while it sleeps", zero.sum())
    segment.by_sensor["acc"] = series[~zero]


def _sign(recording: RawRecording, unit: str, options: ReadOptions, notes: Notes) -> float:
    """Returns -1 where acceleration has the sign of iOS. Angular velocity has one sign everywhere."""
    export = recording.export
    device = export.formats[0].header.device
    rows = read_small_table(export.metadata, options.encoding) if export.metadata and device.name else []
    metadata = {name: value.lower() for name, value in rows[0].items()} if rows else {}
    sign = Sign(options.acc_sign == "ios", "--acc_sign") if options.acc_sign else device.sign(metadata, unit)
    if sign is None:
        notes.say("The sign was taken to be Android's, +1 g on z when face up; --acc_sign overrides this.")
        return 1.0
    done = "was turned from the sign of iOS to" if sign.ios else "has"
    notes.say(f"Acceleration {done} Android's sign, from {sign.basis}.")
    return -1.0 if sign.ios else 1.0


def _gyro_scale(
    recordings: Sequence[RawRecording], gravity: bool, options: ReadOptions, notes: Notes
) -> float:
    segments = [segment for each in recordings for segment in each.segments if "gyro" in segment.by_sensor]
    if not segments:
        return 1.0
    where = recordings[0]
    agreement = _agreement(segments[:: 1 + len(segments) // _MOST_SEGMENTS], options) if gravity else None
    shown = _unit_shown(agreement)
    # Slow turns in deg/s look like fast ones in rad/s, so their size can only rule rad/s out.
    sizes = [np.abs(segment.by_sensor["gyro"].values).max(axis=1) for segment in segments]
    fastest = np.percentile(np.concatenate(sizes), 98)
    if unit := options.gyro_unit or segments[0].by_sensor["gyro"].unit:
        device = where.export.formats[0].header.device
        written = any(
            f.header.columns["gyro_x"].unit for f in where.export.formats if "gyro" in f.header.sensors
        )
        basis = (
            "from --gyro_unit"
            if options.gyro_unit
            else "from the header"
            if written
            else f"as {device.name} writes it"
        )
        notes.say(f"Angular velocity was read as {unit}, {basis}.")
        if shown not in (None, unit):
            notes.warn(
                f"Gravity in {where} turns as if angular velocity were in {shown}. Pass --gyro_unit={shown}."
            )
        elif unit == "rad/s" and fastest > _FASTEST_TURN:
            notes.warn(
                f"Angular velocity in {where} reaches {fastest:.3g} rad/s. "
                "If it is in deg/s, pass --gyro_unit=deg/s."
            )
        return TO_SI[unit]
    if shown:
        notes.say(f"Angular velocity was read as {shown}, from how gravity turns with it.")
        return TO_SI[shown]
    if fastest > _FASTEST_TURN:
        raise InputError(
            f"Angular velocity in {where} reaches {fastest:.3g}, too fast for rad/s.\n"
            "Pass --gyro_unit=deg/s if that is its unit; if the values are raw counts, pass --sensors=acc."
        )
    if agreement and agreement.predicted > max(0.1, 10 * agreement.seen):
        notes.warn(
            f"Gravity in {where} hardly turns, though the gyroscope says that it should. "
            "If angular velocity is in deg/s, pass --gyro_unit=deg/s."
        )
    notes.say("Angular velocity was read as rad/s, as nothing says otherwise; --gyro_unit overrides this.")
    return 1.0


def _agreement(segments: Sequence[Segment], options: ReadOptions) -> physics.Agreement | None:
    signals = []
    for segment in segments:
        acc, gyro = segment.by_sensor["acc"][:100_000], segment.by_sensor["gyro"]
        if acc.rate_hz:
            turning = np.column_stack([np.interp(acc.time_us, gyro.time_us, axis) for axis in gyro.values.T])
            signals.append(
                (acc.values.astype(np.float64) - (options.sensor_offset or 0), turning, acc.rate_hz)
            )
    return physics.gyro_agreement(signals)


def _unit_shown(agreement: physics.Agreement | None) -> str | None:
    if agreement is None or agreement.correlation < 0.5:
        return None
    return next((unit for unit in ("rad/s", "deg/s") if 0.4 < agreement.slope / TO_SI[unit] < 2.5), None)
