"""The unit of a device's angular velocity, from what is stated and from how gravity turns with it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals import physics
from datasets_builders.signals.units import TO_SI

# The widest range of a gyroscope that is worn, 2000 deg/s, and a little more.
_BEYOND_ANY_GYROSCOPE = 40
_MOST_SEGMENTS = 200


def scale_of(recordings: Sequence[RawRecording], gravity: bool, notes: Notes) -> float:
    """Returns what brings the values of one device's recordings to rad/s."""
    segments = [segment for each in recordings for segment in each.segments if "gyro" in segment.by_sensor]
    if not segments:
        return 1.0
    where = recordings[0]
    options, offset = where.export.options_of("gyro"), where.export.formats[0].options.sensor_offset or 0
    if options.counts_per_deg_s and options.gyro_unit:
        raise InputError("--counts_per_deg_s and --gyro_unit both give the unit. Pass one of them.")
    agreement = _agreement(segments[:: 1 + len(segments) // _MOST_SEGMENTS], offset) if gravity else None
    # Slow turns in deg/s look like fast ones in rad/s, so their size can only rule rad/s out.
    sizes = np.concatenate([np.abs(segment.by_sensor["gyro"].values).max(axis=1) for segment in segments])
    turning = _Turning(
        agreement, float(np.percentile(sizes, 98)), bool(np.all(sizes == np.round(sizes)) and sizes.any())
    )
    if counts := options.counts_per_deg_s:
        notes.say(f"Angular velocity was read as counts, {counts:g} to 1 deg/s, from --counts_per_deg_s.")
        return TO_SI["deg/s"] / counts
    if unit := options.gyro_unit or segments[0].by_sensor["gyro"].unit:
        _check_stated_unit(unit, turning, where, notes)
        return TO_SI[unit]
    unit, doubt = _judged_unit(turning, where, notes)
    for form in (
        form for each in recordings for form in each.export.formats if "gyro" in form.header.sensors
    ):
        notes.choose(form.file, "gyro_unit", unit, doubt)
    return TO_SI[unit]


class _Turning(NamedTuple):
    """What a gyroscope's values show. `fastest` is in the files' unit."""

    agreement: physics.Agreement | None
    fastest: float
    is_whole: bool

    @property
    def unit(self) -> str | None:
        """The unit in which gravity turns as the gyroscope says."""
        if self.agreement is None or self.agreement.correlation < 0.5:
            return None
        return next(
            (unit for unit in ("rad/s", "deg/s") if 0.4 < self.agreement.slope / TO_SI[unit] < 2.5), None
        )

    @property
    def is_finer_than_degrees(self) -> bool:
        """Whether the values are too large even for deg/s, or gravity turns far less than that would have it."""
        lags = (
            self.agreement
            and self.agreement.correlation > 0.5
            and self.agreement.slope < 0.25 * TO_SI["deg/s"]
        )
        return self.fastest * TO_SI["deg/s"] > _BEYOND_ANY_GYROSCOPE or bool(lags and self.is_whole)


def _check_stated_unit(unit: str, turning: _Turning, where: RawRecording, notes: Notes) -> None:
    export = where.export
    if export.options_of("gyro").gyro_unit:
        basis = "from --gyro_unit"
    elif any(form.header.columns["gyro_x"].unit for form in export.formats if "gyro" in form.header.sensors):
        basis = "from the header"
    else:
        basis = f"as {export.formats[0].header.device.name} writes it"
    notes.say(f"Angular velocity was read as {unit}, {basis}.")
    reaches = f"Angular velocity in {where} reaches {turning.fastest:,.0f} {unit}."
    if turning.unit not in (None, unit):
        notes.warn(
            f"Gravity in {where} turns as if angular velocity were in {turning.unit}. Pass --gyro_unit={turning.unit}."
        )
    elif turning.is_finer_than_degrees:
        notes.warn(f"{reaches} If the values are raw counts, pass --counts_per_deg_s in place of a unit.")
    elif unit == "rad/s" and turning.fastest > physics.FASTEST_TURN:
        notes.warn(f"{reaches} If it is in deg/s, pass --gyro_unit=deg/s.")


def _judged_unit(turning: _Turning, where: RawRecording, notes: Notes) -> tuple[str, str]:
    """Returns the unit that nothing states, and how far to trust that."""
    if turning.unit:
        notes.say(f"Angular velocity was read as {turning.unit}, from how gravity turns with it.")
        return turning.unit, "Judged from how gravity turns with it."
    if turning.fastest > physics.FASTEST_TURN:
        in_degrees = "" if turning.is_finer_than_degrees else " Pass --gyro_unit=deg/s if that is its unit."
        raise InputError(
            f"Angular velocity in {where} reaches {turning.fastest:,.0f}, too fast for rad/s.{in_degrees}\n"
            "For raw counts, pass those in 1 deg/s as --counts_per_deg_s. --sensors=acc does without it."
        )
    if turning.agreement and turning.agreement.predicted > max(0.1, 10 * turning.agreement.seen):
        notes.warn(
            f"Gravity in {where} hardly turns, though the gyroscope says that it should. "
            "If angular velocity is in deg/s, pass --gyro_unit=deg/s."
        )
    notes.say("Angular velocity was read as rad/s, as nothing says otherwise; --gyro_unit overrides this.")
    return "rad/s", 'Nothing says. It may be "deg/s", or counts: then give counts_per_deg_s instead.'


def _agreement(segments: Sequence[Segment], offset: float) -> physics.Agreement | None:
    signals = []
    for segment in segments:
        acc, gyro = segment.by_sensor["acc"][:100_000], segment.by_sensor["gyro"]
        if acc.rate_hz:
            turning = np.column_stack([np.interp(acc.time_us, gyro.time_us, axis) for axis in gyro.values.T])
            signals.append((acc.values.astype(np.float64) - offset, turning, acc.rate_hz))
    return physics.gyro_agreement(signals)
