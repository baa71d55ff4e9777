"""Deciding the unit of acceleration and whether it holds gravity, and converting segments to SI."""

import dataclasses

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.segments import Segment, SensorSeries
from datasets_builders.signals.channels import STANDARD_GRAVITY
from datasets_builders.signals.units import ACCELERATIONS, TO_SI

# Far past the range of any phone's sensor, in SI. Such values are codes, like -9999.
_IMPOSSIBLE = {"acc": 900, "body_acc": 900, "gravity": 900, "gyro": 900, "mag": 9000}
# No limb keeps turning this fast, in rad/s.
_FASTEST_TURN = 25


def to_si(
    segments: list[Segment], where: str, sign: float, options: ReadOptions, notes: Notes
) -> tuple[list[Segment], bool]:
    """Converts segments from one device, and tells whether their `acc` includes gravity.

    Args:
        segments: Each with an `acc` series.
        where: Names them in messages.
        sign: -1 for acceleration with the sign of iOS.
        options: The user's word, which wins over headers, which win over the values.
        notes: Receives what was decided.
    """
    offset = options.sensor_offset or 0.0
    if offset:
        notes.say(f"{offset:g} was subtracted from acceleration, from --sensor_offset.")
    acc = [segment.by_sensor["acc"] for segment in segments]
    steady, typical = _levels(acc, offset)
    scale = _acceleration_scale(acc[0].unit, steady, typical, options, notes)
    gravity = _has_gravity(steady * scale, typical * scale, where, options, notes)
    gyro = [segment.by_sensor["gyro"] for segment in segments if "gyro" in segment.by_sensor]
    gyro_scale = _gyro_scale(gyro, where, options, notes) if gyro else 1.0

    def convert(sensor: str, series: SensorSeries) -> SensorSeries:
        factor = gyro_scale if sensor == "gyro" else 1.0
        if sensor in ACCELERATIONS:
            factor = sign * (TO_SI[series.unit] if series.unit and series.unit != acc[0].unit else scale)
        values = (series.values - np.float32(offset if sensor == "acc" else 0)) * np.float32(factor)
        possible = (np.abs(values) < _IMPOSSIBLE[sensor]).all(axis=1)
        notes.count(f"Samples of {sensor} dropped as beyond any sensor's range", np.sum(~possible))
        keep = slice(None) if possible.all() else possible
        return dataclasses.replace(series, time_us=series.time_us[keep], values=values[keep], unit=None)

    converted = [
        Segment({sensor: convert(sensor, series) for sensor, series in each.by_sensor.items()}, each.names)
        for each in segments
    ]
    return converted, gravity


def _levels(readings: list[SensorSeries], offset: float) -> tuple[float, float]:
    """Returns the median size of the mean over a second, in which motion cancels out, and of one sample."""
    means, sizes = [], []
    for series in readings:
        length = min(len(series.values), round(series.rate_hz or len(series.values)))
        seconds = series.values[: len(series.values) // length * length].reshape(-1, length, 3)
        seconds = seconds[:: 1 + len(seconds) // 2000].astype(np.float64) - offset
        means.append(np.linalg.norm(seconds.mean(axis=1), axis=-1))
        sizes.append(np.linalg.norm(seconds, axis=-1).ravel())
    return float(np.median(np.concatenate(means))), float(np.median(np.concatenate(sizes)))


def _looks_like_gravity(steady: float, typical: float) -> bool:
    return 0.6 < steady / STANDARD_GRAVITY < 1.4 and steady > 0.4 * typical


def _acceleration_scale(
    declared: str | None, steady: float, typical: float, options: ReadOptions, notes: Notes
) -> float:
    if options.counts_per_g:
        if options.acc_unit:
            raise InputError("--counts_per_g and --acc_unit both give the unit. Pass one of them.")
        notes.say(f"Acceleration was read as counts, {options.counts_per_g:g} to 1 g, from --counts_per_g.")
        return STANDARD_GRAVITY / options.counts_per_g
    fitting = [u for u in ("m/s2", "g", "mg") if _looks_like_gravity(steady * TO_SI[u], typical * TO_SI[u])]
    if options.acc_unit:
        unit, basis = str(options.acc_unit), "from --acc_unit"
    elif declared:
        unit, basis = declared, "from the header"
    elif fitting and options.gravity != "removed":
        unit, basis = fitting[0], "from the size of gravity; --acc_unit overrides this"
    else:
        unit, basis = "m/s2", "as nothing says otherwise; --acc_unit overrides this"
    notes.say(f"Acceleration was read as {unit}, {basis}.")
    return TO_SI[unit]


def _has_gravity(steady: float, typical: float, where: str, options: ReadOptions, notes: Notes) -> bool:
    if options.gravity:
        notes.say(f"Gravity was taken as {options.gravity}, from --gravity.")
        return options.gravity == "included"
    if _looks_like_gravity(steady, typical):
        notes.say("Acceleration includes gravity: its steady part is near 9.8 m/s².")
        return True
    # A steady 1 is gravity in g under a header that says otherwise.
    if steady < 3 and not _looks_like_gravity(steady * STANDARD_GRAVITY, typical * STANDARD_GRAVITY):
        notes.say("Acceleration has no gravity in it: its steady part is near zero.")
        return False
    raise InputError(
        f"The steady part of acceleration in {where} is {steady:.3g} m/s²: neither gravity nor zero.\n"
        "Pass --acc_unit; for raw counts, --sensor_offset and --counts_per_g; or, if it is right, --gravity."
    )


def _gyro_scale(readings: list[SensorSeries], where: str, options: ReadOptions, notes: Notes) -> float:
    if unit := options.gyro_unit or readings[0].unit:
        basis = "--gyro_unit" if options.gyro_unit else "the header"
        notes.say(f"Angular velocity was read as {unit}, from {basis}.")
        return TO_SI[unit]
    # Slow turns in deg/s look like fast ones in rad/s, so the values can only rule rad/s out.
    fastest = np.percentile(np.concatenate([np.abs(series.values).max(axis=1) for series in readings]), 98)
    if fastest > _FASTEST_TURN:
        raise InputError(
            f"Angular velocity in {where} reaches {fastest:.3g}, too fast for rad/s. Pass --gyro_unit."
        )
    notes.say("Angular velocity was read as rad/s, as nothing says otherwise; --gyro_unit overrides this.")
    return 1.0
