"""The unit of a device's acceleration, and whether gravity is in it, from all that the device recorded."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.raw import RawRecording
from datasets_builders.signals import physics
from datasets_builders.signals.channels import STANDARD_GRAVITY
from datasets_builders.signals.physics import NO_GRAVITY, Level, fits, in_g, surely_fits
from datasets_builders.signals.units import TO_SI

_UNITS = {unit: TO_SI[unit] for unit in ("m/s2", "g", "mg")}
# The steady part, in g, above which no limb keeps swinging.
_VIGOROUS = 3.0

# Movement without gravity that stays under this is brisk in g, and next to none in m/s².
_BRISK_IN_G = 3.0
# Counts around an offset keep every axis above this. In mg, only a device that stays on its corner does.
_OFFSET_COUNTS = 300
# Stands for a unit where the steady part is near zero.
_NONE = "none"


class Scale(NamedTuple):
    """A recording's `unit` of acceleration, its size in m/s², whether it has gravity, and whether it was stated."""

    unit: str
    to_si: float
    gravity: bool
    is_stated: bool


def judge(recordings: Sequence[RawRecording], options: ReadOptions, notes: Notes) -> list[Scale]:
    """Judges the recordings of one device. A flag wins over the header, and the header over the values.

    The recordings that show gravity most clearly speak for the rest, so a vigorous one needs no flag.
    """
    if offset := options.sensor_offset or 0.0:
        notes.say(f"{offset:g} was subtracted from acceleration, from --sensor_offset.")
    levels = {}
    for recording in recordings:
        readings = [segment.acc for segment in recording.segments]
        levels[recording] = physics.level(((series.values, series.rate_hz) for series in readings), offset)
    units, basis = _possible_units(recordings[0], options)
    usual = _unit_with_gravity(levels, units, options.gravity, notes)
    if len(units) > 1:
        _refuse_a_doubtful_unit(levels, usual)
    basis = (
        basis
        or f"{'from the size of gravity' if usual else 'as nothing says otherwise'}; --acc_unit overrides this"
    )

    scales = []
    for recording, level in levels.items():
        unit, gravity = next(iter(units)), options.gravity == "included"
        if usual:
            unit, gravity = _own_unit(recording, level, units, usual, gravity, notes)
        scales.append(Scale(unit, units[unit], gravity, len(units) == 1))
        notes.say(f"Acceleration was read as {unit}, {basis}.")
        file = recording.export.main.file
        if len(units) > 1:
            notes.choose(
                file, "acc_unit", unit, "Judged from the size of gravity." if usual else "Nothing says."
            )
        if not options.gravity and recording.gravity is None:
            judged = "included" if gravity else "removed"
            notes.choose(file, "gravity", judged, "Judged from the steady part of the values.")
    return scales


def _possible_units(recording: RawRecording, options: ReadOptions) -> tuple[Mapping[str, float], str | None]:
    """Returns the one unit that something states, and what does; or else all units, m/s² first."""
    header = recording.export.main.header
    if options.counts_per_g and options.acc_unit:
        raise InputError("--counts_per_g and --acc_unit both give the unit. Pass one of them.")
    if options.acc_unit:
        return {options.acc_unit: TO_SI[options.acc_unit]}, "from --acc_unit"
    by_device = f"as {header.device.name} writes it"
    if counts := options.counts_per_g or header.device.counts_per_g:
        basis = "from --counts_per_g" if options.counts_per_g else by_device
        return {f"counts, {counts:g} to 1 g": STANDARD_GRAVITY / counts}, basis
    if unit := recording.segments[0].acc.unit:
        written = any(column.unit for role, column in header.columns.items() if "acc_" in role)
        return {unit: TO_SI[unit]}, "from the header" if written else by_device
    if recording.gravity_unit:
        return {
            recording.gravity_unit: TO_SI[recording.gravity_unit]
        }, "from the size of the gravity beside it"
    return _UNITS, None


def _is_vigorous(level: Level, to_si: float, *, stated: bool = False) -> bool:
    """A swinging limb adds a pull to the centre, which does not cancel out. A device at rest has no such excuse."""
    believed = stated and not any(fits(level, size) for size in _UNITS.values() if size != to_si)
    # With a unit that is stated, only what is beyond a worn sensor's range is too much.
    most = physics.BEYOND_RANGE if believed else _VIGOROUS
    return 1.4 <= in_g(level.steady, to_si) < most and level.moving > 0.1 * level.steady


def _shown_unit(level: Level, units: Mapping[str, float]) -> str | None:
    """Returns the unit in which a recording could hold gravity, `_NONE` if it has none, and otherwise None."""
    first, to_si = next(iter(units.items()))
    if fitting := [unit for unit in units if fits(level, units[unit])]:
        return fitting[0]
    if _is_vigorous(level, to_si, stated=len(units) == 1):
        return first
    return _NONE if in_g(level.steady, to_si) < NO_GRAVITY else None


def _unit_with_gravity(
    levels: Mapping[RawRecording, Level], units: Mapping[str, float], flag: str | None, notes: Notes
) -> str | None:
    """Returns the unit in which a device shows gravity, by the time that speaks for each, or None if it has none."""
    sure: collections.Counter[str] = collections.Counter()
    likely: collections.Counter[str] = collections.Counter()
    for level in levels.values():
        sure.update({unit: level.seconds for unit in units if surely_fits(level, units[unit])})
        likely.update({unit: level.seconds} if (unit := _shown_unit(level, units)) else {})
    shown = max(sure or likely, key=(sure or likely).__getitem__, default=None)
    is_plain = 2 * sure.total() > sum(level.seconds for level in levels.values())
    (first, to_si), *others = units.items()
    example, level = max(levels.items(), key=lambda pair: pair[1].seconds)
    steady = f"The steady part of acceleration in {example} is {level.steady * to_si:.3g} m/s²"

    if flag:
        notes.say(f"Gravity was taken as {flag}, from --gravity.")
        if flag == "removed" and is_plain:
            notes.warn(
                f"Acceleration in {example} has the size of gravity in {shown}, against --gravity=removed."
            )
        if flag == "included" and shown not in units:
            notes.warn(f"{steady}, against --gravity=included. {_advice(level, to_si)}")
        return shown if flag == "included" and shown in units else None
    if example.gravity is False and not (is_plain and shown == first):
        notes.say("Acceleration has no gravity in it, as its header or its app says.")
        return None
    if shown not in units:
        in_another_unit = not others and any(fits(level, size) for size in _UNITS.values())
        if in_another_unit or in_g(level.steady, to_si) >= _VIGOROUS or not (shown or example.gravity):
            raise InputError(f"{steady}: neither gravity nor zero.\n{_advice(level, to_si)}")
        shown = first if example.gravity else None
    elif others and not sure and shown == "g" and abs(level.steady - 1) > 0.2:
        notes.warn(
            f"Acceleration in {example} never rests, and was taken for g with gravity. "
            "If it is m/s² without gravity, pass --gravity=removed."
        )
    has, size = (
        "includes gravity" if shown else "has no gravity in it",
        in_g(level.steady, units[shown or first]),
    )
    notes.say(f"Acceleration {has}: its steady part is {size:.1f} g.")
    return shown


def _refuse_a_doubtful_unit(levels: Mapping[RawRecording, Level], usual: str | None) -> None:
    """Refuses values that fit two readings, where nothing states their unit."""
    example, own = next(iter(levels)), levels.values()
    if usual == "mg" and all(level.lowest > _OFFSET_COUNTS for level in own):
        raise InputError(
            f"No axis of acceleration in {example} comes near zero, so the values may be raw counts.\n"
            "If so, pass --sensor_offset and --counts_per_g; if they are in mg, pass --acc_unit=mg."
        )
    is_slight = all(level.peak < _BRISK_IN_G for level in own)
    if not usual and (is_slight or all(_is_vigorous(level, TO_SI["g"]) for level in own)):
        raise InputError(
            f"Acceleration in {example} shows no gravity at rest, so its values could be in m/s² or in g.\n"
            "Pass --acc_unit=m/s2 or --acc_unit=g."
        )


def _advice(level: Level, to_si: float) -> str:
    """Offers only the flags that fit the values, each with the case in which it is right."""
    unit = next((unit for unit, size in _UNITS.items() if size != to_si and fits(level, size)), None)
    ways = [f"if the values are in {unit} and include gravity, pass --acc_unit={unit}"] if unit else []
    if in_g(level.steady, to_si) < 1:
        ways.append("if gravity was taken out, pass --gravity=removed")
    elif not unit:
        ways.append(
            "if the values are raw counts, pass --counts_per_g, and --sensor_offset unless 0 means none"
        )
        if _is_vigorous(level, to_si, stated=True):
            ways.append("if they are m/s² of vigorous movement, pass --acc_unit=m/s2")
    sentence = "; ".join(ways)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _own_unit(
    recording: RawRecording,
    level: Level,
    units: Mapping[str, float],
    usual: str,
    is_flagged: bool,
    notes: Notes,
) -> tuple[str, bool]:
    """Returns its device's unit, unless a recording was plainly saved in another, and whether it has gravity."""
    to_si = units[usual]
    if _is_vigorous(level, to_si, stated=len(units) == 1) or fits(level, to_si) or surely_fits(level, to_si):
        return usual, True
    if own := next((unit for unit in units if fits(level, units[unit])), None):
        if not surely_fits(level, units[own]):
            notes.warn(
                f"{recording} was read as {own} with gravity, unlike the files like it. Check that it has gravity."
            )
        return own, True
    size = in_g(level.steady, to_si)
    if size >= _VIGOROUS and not is_flagged:
        raise InputError(
            f"The steady part of acceleration in {recording} is {size:.3g} g, and in the files like it 1 g.\n"
            "If it is only vigorous, pass --gravity=included. If it has another unit, give it a [[files]] "
            "with its own acc_unit or counts_per_g in study.toml."
        )
    # Unless the unit is stated, a small steady part among large samples may be m/s² without gravity.
    in_doubt = len(units) > 1 and usual != "m/s2" and level.steady < 0.2 * level.typical
    return usual, bool(
        is_flagged or recording.gravity or not level.typical or (size >= NO_GRAVITY and not in_doubt)
    )
