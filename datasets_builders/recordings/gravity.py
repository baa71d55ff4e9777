"""The unit of a device's acceleration, and whether gravity is in it, from all that the device recorded."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence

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


@dataclasses.dataclass(frozen=True)
class Scale:
    """A recording's `unit` of acceleration, its size in m/s², whether it has gravity, and whether it was stated."""

    unit: str
    to_si: float
    gravity: bool
    is_stated: bool = False


@dataclasses.dataclass(frozen=True)
class _Evidence:
    """What the values of a device's recordings say, by the time that speaks for each reading.

    Attributes:
        sure: The unit in which some recording plainly shows gravity.
        mostly_sure: Whether most of the time does.
        likely: The unit in which most of the time could show it.
        absent: Whether more of the time is near zero than that.
        example: The longest recording, for messages.
        level: That recording's.
    """

    sure: str | None
    mostly_sure: bool
    likely: str | None
    absent: bool
    example: RawRecording
    level: Level

    def steady(self, to_si: float) -> str:
        return f"The steady part of acceleration in {self.example} is {self.level.steady * to_si:.3g} m/s²"


def judge(recordings: Sequence[RawRecording], options: ReadOptions, notes: Notes) -> list[Scale]:
    """Judges the recordings of one device. A flag wins over the header, and the header over the values.

    The recordings that show gravity most clearly speak for the rest, so a vigorous one needs no flag.
    """
    if offset := options.sensor_offset or 0.0:
        notes.say(f"{offset:g} was subtracted from acceleration, from --sensor_offset.")
    levels = [_level(recording, offset) for recording in recordings]
    units, basis = _possible_units(recordings[0], options)
    evidence = _weigh(recordings, levels, units)
    if options.gravity:
        usual = _by_flag(evidence, units, options.gravity, notes)
    elif recordings[0].gravity is None:
        usual = _by_values(evidence, units, notes)
    else:
        usual = _by_header(evidence, units, recordings[0].gravity, notes)

    if usual is None:
        unit, to_si = next(iter(units.items()))
        scales = [Scale(unit, to_si, gravity=options.gravity == "included")] * len(recordings)
        basis = basis or "as nothing says otherwise; --acc_unit overrides this"
    else:
        scales = [
            _scale(*pair, units, usual, options, notes) for pair in zip(recordings, levels, strict=True)
        ]
        basis = basis or "from the size of gravity; --acc_unit overrides this"
    for recording, scale in zip(recordings, scales, strict=True):
        notes.say(f"Acceleration was read as {scale.unit}, {basis}.")
        file = recording.export.formats[0].file
        if len(units) > 1:
            doubt = (
                "Judged from the size of gravity."
                if usual
                else "Nothing says, and without gravity the values cannot."
            )
            notes.choose(file, "acc_unit", scale.unit, doubt)
        if not options.gravity and recording.gravity is None:
            notes.choose(
                file,
                "gravity",
                "included" if scale.gravity else "removed",
                "Judged from the steady part of the values.",
            )
    return [dataclasses.replace(scale, is_stated=len(units) == 1) for scale in scales]


def _level(recording: RawRecording, offset: float) -> Level:
    readings = [segment.by_sensor["acc"] for segment in recording.segments]
    return physics.level(((series.values, series.rate_hz) for series in readings), offset)


def _possible_units(recording: RawRecording, options: ReadOptions) -> tuple[Mapping[str, float], str | None]:
    """Returns the one unit that something states, and what does; or else all units, m/s² first."""
    header = recording.export.formats[0].header
    if options.counts_per_g and options.acc_unit:
        raise InputError("--counts_per_g and --acc_unit both give the unit. Pass one of them.")
    if options.acc_unit:
        return {options.acc_unit: TO_SI[options.acc_unit]}, "from --acc_unit"
    by_device = f"as {header.device.name} writes it"
    if counts := options.counts_per_g or header.device.counts_per_g:
        basis = "from --counts_per_g" if options.counts_per_g else by_device
        return {f"counts, {counts:g} to 1 g": STANDARD_GRAVITY / counts}, basis
    if unit := recording.segments[0].by_sensor["acc"].unit:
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


def _weigh(
    recordings: Sequence[RawRecording], levels: Sequence[Level], units: Mapping[str, float]
) -> _Evidence:
    sure: collections.Counter[str] = collections.Counter()
    likely: collections.Counter[str] = collections.Counter()
    first, to_si = next(iter(units.items()))
    near_zero = 0
    for level in levels:
        sure.update({unit: level.seconds for unit in units if surely_fits(level, units[unit])})
        if unit := next((unit for unit in units if fits(level, units[unit])), None):
            likely[unit] += level.seconds
        elif _is_vigorous(level, to_si, stated=len(units) == 1):
            likely[first] += level.seconds
        elif in_g(level.steady, to_si) < NO_GRAVITY:
            near_zero += level.seconds
    example, longest = max(zip(recordings, levels, strict=True), key=lambda pair: pair[1].seconds)
    return _Evidence(
        sure=max(sure, key=sure.__getitem__, default=None),
        mostly_sure=2 * sure.total() > sum(level.seconds for level in levels),
        likely=max(likely, key=likely.__getitem__, default=None),
        absent=near_zero > max(likely.values(), default=0),
        example=example,
        level=longest,
    )


# Each of these three returns the unit in which the device shows gravity, or None if it does not.
def _by_flag(evidence: _Evidence, units: Mapping[str, float], gravity: str, notes: Notes) -> str | None:
    notes.say(f"Gravity was taken as {gravity}, from --gravity.")
    unit, to_si = evidence.sure or evidence.likely, next(iter(units.values()))
    if gravity == "removed" and evidence.mostly_sure:
        notes.warn(
            f"Acceleration in {evidence.example} has the size of gravity in {unit}, against --gravity=removed."
        )
    if gravity == "included" and not unit:
        notes.warn(f"{evidence.steady(to_si)}, against --gravity=included. {_advice(evidence.level, to_si)}")
    return unit if gravity == "included" else None


def _by_header(evidence: _Evidence, units: Mapping[str, float], included: bool, notes: Notes) -> str | None:
    first, to_si = next(iter(units.items()))
    if not included and evidence.mostly_sure and evidence.sure == first:
        notes.say("Acceleration includes gravity, whatever its name says: its steady part is near 9.8 m/s².")
        return first
    if not included:
        notes.say("Acceleration has no gravity in it, as its header or its app says.")
        return None
    in_another_unit = any(fits(evidence.level, size) for size in _UNITS.values() if size != to_si)
    too_large = in_g(evidence.level.steady, to_si) >= _VIGOROUS
    if not (evidence.sure or evidence.likely) and (in_another_unit or too_large):
        raise InputError(
            f"{evidence.steady(to_si)}: neither gravity nor zero.\n{_advice(evidence.level, to_si)}"
        )
    notes.say("Acceleration includes gravity, as its header or its device says.")
    return evidence.sure or evidence.likely or first


def _by_values(evidence: _Evidence, units: Mapping[str, float], notes: Notes) -> str | None:
    level, to_si, unit_is_open = evidence.level, next(iter(units.values())), len(units) > 1
    if evidence.sure or (evidence.likely and not evidence.absent):
        notes.say("Acceleration includes gravity: its steady part is near 9.8 m/s².")
        if unit_is_open and not evidence.sure and evidence.likely == "g" and abs(level.steady - 1) > 0.2:
            notes.warn(
                f"Acceleration in {evidence.example} never rests, and was taken for g with gravity. "
                "If it is m/s² without gravity, pass --gravity=removed."
            )
        return evidence.sure or evidence.likely
    # A steady 1 is gravity in g under a header that says otherwise.
    if not evidence.absent or (not unit_is_open and fits(level, to_si * STANDARD_GRAVITY)):
        raise InputError(f"{evidence.steady(to_si)}: neither gravity nor zero.\n{_advice(level, to_si)}")
    notes.say("Acceleration has no gravity in it: its steady part is near zero.")
    if unit_is_open and _is_vigorous(level, TO_SI["g"]):
        notes.warn(
            f"{evidence.steady(to_si)}, and was taken to have no gravity. If it is in g, pass --acc_unit=g."
        )
    return None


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


def _scale(
    recording: RawRecording,
    level: Level,
    units: Mapping[str, float],
    usual: str,
    options: ReadOptions,
    notes: Notes,
) -> Scale:
    """Gives a recording its device's unit, unless it has plainly been saved in another."""
    size = in_g(level.steady, units[usual])
    is_vigorous = _is_vigorous(level, units[usual], stated=len(units) == 1)
    if is_vigorous or fits(level, units[usual]) or surely_fits(level, units[usual]):
        return Scale(usual, units[usual], gravity=True)
    if own := next((unit for unit in units if fits(level, units[unit])), None):
        if not surely_fits(level, units[own]):
            notes.warn(
                f"{recording} was read as {own} with gravity, unlike the files like it. Check that it has gravity."
            )
        return Scale(own, units[own], gravity=True)
    stated = options.gravity or recording.gravity or not level.typical
    if size >= _VIGOROUS and not options.gravity:
        raise InputError(
            f"The steady part of acceleration in {recording} is {size:.3g} g, and in the files like it 1 g.\n"
            "If it is only vigorous, pass --gravity=included. If it has another unit, give it a [[files]] "
            "with its own acc_unit or counts_per_g in study.toml."
        )
    # Unless the unit is stated, a small steady part among large samples may be m/s² without gravity.
    in_doubt = len(units) > 1 and usual != "m/s2" and not stated
    gravity = bool(stated) or (size >= NO_GRAVITY and not (in_doubt and level.steady < 0.2 * level.typical))
    if gravity and in_doubt:
        notes.warn(
            f"{recording} was read as {usual} like the files beside it, though gravity in it is {size:.2g} g."
        )
    return Scale(usual, units[usual], gravity)
