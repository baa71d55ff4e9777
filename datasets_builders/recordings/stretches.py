"""One unlabelled recording, as stretches on a regular clock."""

import dataclasses
import datetime

import numpy as np

from datasets_builders.options import ReadOptions
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.alignment import align, common_rate, filled_sensors
from datasets_builders.recordings.calibration import Calibration
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.plausibility import warn_of_a_wrong_rate
from datasets_builders.recordings.simultaneous import on_session_clocks, side_by_side
from datasets_builders.recordings.tables.segments import Segment
from datasets_builders.signals.bouts import Bout
from datasets_builders.signals.channels import at_position, channel_names
from datasets_builders.signals.positions import Arrangement

# Each segment's stretches, with when they start in µs.
_Aligned = dict[Segment, list[tuple[float, np.ndarray]]]


@dataclasses.dataclass(frozen=True, eq=False)
class Stretch:
    """float32 `signal` [time, channels] without a gap, `start_s` after the recording's first sample.

    `began` is that moment, if the file tells it; a `time` if it has no dates.
    """

    start_s: float
    signal: np.ndarray
    began: datetime.datetime | datetime.time | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """A recording on a regular clock, in SI units, with Android's sign.

    Attributes:
        stretches: In order of time, however short.
        channels: Names along the last axis of each signal.
        rate_hz: Samples a second.
        gravity: Whether the `acc_*` channels include gravity.
        notes: What the reader decided, dropped or repaired, one sentence each.
        warnings: Signs that it was not read as its owner meant.
        unit_is_stated: Whether a flag, a header or the device gave the unit of acceleration.
    """

    stretches: tuple[Stretch, ...]
    channels: tuple[str, ...]
    rate_hz: float
    gravity: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    unit_is_stated: bool = False


def assembled(
    exports: dict[Segment, Export],
    sensors: tuple[str, ...],
    calibration: Calibration,
    options: ReadOptions,
    notes: Notes,
    *,
    rate_hz: float | None,
    names_positions: bool,
    where: str,
) -> Recording:
    """Puts segments in SI units on one clock. If it `names_positions`, the channels have even a single one."""
    segments = list(exports)
    sensors = filled_sensors(segments, sensors, options, notes)
    rate_hz = common_rate(segments, rate_hz or options.rate_hz, where, notes)
    aligned = {segment: list(align(segment, sensors, rate_hz, where, options, notes)) for segment in segments}
    if "acc" in sensors:
        signals = [("", signal[:, :3]) for parts in aligned.values() for _, signal in parts]
        warn_of_a_wrong_rate(signals, segments, rate_hz, exports[segments[0]].main.options, notes)
    worn = list(dict.fromkeys(str(export.position) for export in exports.values()))
    if len(worn) > 1:
        arrangement = Arrangement(dict.fromkeys(worn, sensors), as_channels=True)
        stretches, channels = (
            _at_once(aligned, exports, arrangement, rate_hz, notes),
            arrangement.channels,
        )
    else:
        stretches = _in_turn(aligned, rate_hz)
        channels = at_position(worn[0], channel_names(sensors)) if names_positions else channel_names(sensors)
    return Recording(
        stretches=tuple(stretches),
        channels=channels,
        rate_hz=rate_hz,
        gravity=calibration.gravity,
        notes=notes.sentences(),
        warnings=notes.warnings(),
        unit_is_stated=calibration.unit_is_stated,
    )


def _in_turn(aligned: _Aligned, rate_hz: float) -> list[Stretch]:
    """Lays one device's segments end to end: where the clock starts again, the timeline carries on."""
    stretches, elapsed_s = [], 0.0
    for segment, parts in aligned.items():
        time_us = segment.acc.time_us
        for start_us, signal in parts:
            began = segment.wall.at(start_us) if segment.wall else None
            stretches.append(Stretch(float(elapsed_s + (start_us - time_us[0]) / 1e6), signal, began))
        elapsed_s += np.ptp(time_us) / 1e6 + 1 / rate_hz
    return stretches


def _at_once(
    aligned: _Aligned, exports: dict[Segment, Export], arrangement: Arrangement, rate_hz: float, notes: Notes
) -> list[Stretch]:
    """Lays several positions side by side."""
    bouts = [
        Bout(
            signal=signal,
            rate_hz=rate_hz,
            label=0,
            subject="",
            recording="",
            position=exports[segment].position,
            time_s=start_us / 1e6,
            file_s=start_us / 1e6,
        )
        for segment, parts in aligned.items()
        for start_us, signal in parts
    ]
    wall = next(iter(aligned)).wall
    return [
        Stretch(float(bout.time_s or 0), bout.signal, wall.at(bout.file_s * 1e6) if wall else None)
        for bout in side_by_side(on_session_clocks(bouts), arrangement, notes)
    ]
