"""The unit of a device's angular velocity, from what is stated and from how gravity turns with it."""

from collections.abc import Sequence

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals import physics
from datasets_builders.signals.units import TO_SI

# The widest range of a gyroscope that is worn, in deg/s, and a little more.
_BEYOND_ANY_GYROSCOPE = 2300
_MOST_SEGMENTS = 200


def scale_of(recordings: Sequence[RawRecording], gravity: bool, notes: Notes) -> float:
    """Returns what brings the values of one device's recordings to rad/s."""
    segments = [segment for each in recordings for segment in each.segments if "gyro" in segment.by_sensor]
    if not segments:
        return 1.0
    where = recordings[0]
    options = where.export.options_of("gyro")
    if counts := options.counts_per_deg_s:
        if options.gyro_unit:
            raise InputError("--counts_per_deg_s and --gyro_unit both give the unit. Pass one of them.")
        notes.say(f"Angular velocity was read as counts, {counts:g} to 1 deg/s, from --counts_per_deg_s.")
        return TO_SI["deg/s"] / counts

    offset = where.export.main.options.sensor_offset or 0
    agreement = _agreement(segments[:: 1 + len(segments) // _MOST_SEGMENTS], offset) if gravity else None
    # The size of the files' unit in rad/s, if gravity turns with the gyroscope clearly enough to show it.
    size = agreement.slope if agreement and agreement.correlation > 0.5 else np.nan
    shown = next((unit for unit in ("rad/s", "deg/s") if 0.4 < size / TO_SI[unit] < 2.5), None)
    stated = options.gyro_unit or segments[0].by_sensor["gyro"].unit
    unit = stated or shown or "rad/s"
    basis = (
        "as stated" if stated else "from how gravity turns with it" if shown else "as nothing says otherwise"
    )
    notes.say(f"Angular velocity was read as {unit}, {basis}; --gyro_unit overrides this.")

    # Slow turns in deg/s look like fast ones in rad/s, so their size can only rule rad/s out.
    sizes = np.concatenate([np.abs(segment.by_sensor["gyro"].values).max(axis=1) for segment in segments])
    fastest = np.percentile(sizes, 98)
    are_counts = fastest > _BEYOND_ANY_GYROSCOPE or (size < TO_SI["deg/s"] / 4 and not (sizes % 1).any())
    if shown and shown != unit:
        notes.warn(
            f"Gravity in {where} turns as if angular velocity were in {shown}. Pass --gyro_unit={shown}."
        )
    elif (stated and are_counts) or (not shown and unit == "rad/s" and fastest > physics.FASTEST_TURN):
        message = (
            f"Angular velocity in {where} reaches {fastest:,.0f}, too fast for {unit}."
            f"{'' if are_counts else ' Pass --gyro_unit=deg/s if that is its unit.'}\n"
            "For raw counts, pass those in 1 deg/s as --counts_per_deg_s. --sensors=acc does without it."
        )
        if not stated:
            raise InputError(message)
        notes.warn(message.replace("\n", " "))
    elif not (stated or shown) and agreement and agreement.predicted > max(0.1, 10 * agreement.seen):
        notes.warn(
            f"Gravity in {where} hardly turns, though the gyroscope says that it should. "
            "If angular velocity is in deg/s, pass --gyro_unit=deg/s."
        )
    for form in (form for each in recordings for form in each.export.formats):
        if not stated and "gyro" in form.header.sensors:
            notes.choose(
                form.file, "gyro_unit", unit, f"Taken {basis}. For counts, give counts_per_deg_s instead."
            )
    return TO_SI[unit]


def _agreement(segments: Sequence[Segment], offset: float) -> physics.Agreement | None:
    signals = []
    for segment in segments:
        acc, gyro = segment.acc[:100_000], segment.by_sensor["gyro"]
        if acc.rate_hz:
            turning = np.column_stack([np.interp(acc.time_us, gyro.time_us, axis) for axis in gyro.values.T])
            signals.append((acc.values.astype(np.float64) - offset, turning, acc.rate_hz))
    return physics.gyro_agreement(signals)
