"""One unlabelled recording, ready for a trained model."""

import dataclasses

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, check
from datasets_builders.reading.archives import open_source
from datasets_builders.reading.names import listing, name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.alignment import align, common_rate, filled_sensors
from datasets_builders.recordings.calibration import to_si
from datasets_builders.recordings.plausibility import warn_of_a_wrong_rate
from datasets_builders.recordings.raw import choose_sensors, read_export
from datasets_builders.recordings.search import find_exports, note_passed_over
from datasets_builders.signals.channels import channel_names
from datasets_builders.storage.location import PathLike, source_path


@dataclasses.dataclass(frozen=True, eq=False)
class Stretch:
    """float32 `signal` [time, channels] without a gap, `start_s` after the recording's first sample."""

    start_s: float
    signal: np.ndarray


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
    """

    stretches: tuple[Stretch, ...]
    channels: tuple[str, ...]
    rate_hz: float
    gravity: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def read_recording(
    source: PathLike,
    *,
    rate_hz: float | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
) -> Recording:
    """Reads one table or app export. It needs no subject and no activity, and nothing is cached.

    Args:
        source: A file, or the zip or folder of one export.
        rate_hz: The rate to return; by default `options.rate_hz`, else the recording's own.
        options: Settles what the files leave open. Its `rate_hz` is the rate of a file without time.
            The options that cut windows play no part.

    Raises:
        InputError: The source cannot be read, or holds more than one recording.
    """
    check(options)
    notes = Notes()
    with open_source(source_path(source)) as opened:
        (export, *others), passed_over = find_exports(opened, options, notes)
        if others and others[0].position != export.position:
            found = listing(each.position or "" for each in (export, *others))
            raise InputError(f"{source} holds the positions {found}. Choose one with --positions.")
        if others:
            raise InputError(f"{source} holds both {export.path} and {others[0].path}. Pass one as --source.")
        note_passed_over(passed_over, notes)
        sensors = choose_sensors([export], options, notes)
        recordings = read_export(export, sensors, options, notes, ignored=["activity"])
        gravity = to_si(recordings, options, notes)
    segments = [
        segment for each in recordings for segment in each.segments if len(segment.by_sensor["acc"].time_us)
    ]
    for role in ("subject", "recording"):
        if len(names := {name_key(segment.names.get(role, "")) for segment in segments}) > 1:
            raise InputError(
                f"{source} holds {len(names)} {role}s. Save the one you want as a file of its own."
            )

    sensors = filled_sensors(segments, sensors, options, notes)
    rate_hz = common_rate(segments, rate_hz or options.rate_hz, str(source), notes)
    stretches = []
    elapsed_s = 0.0
    for segment in segments:
        for start_us, signal in align(segment, sensors, rate_hz, str(source), options, notes):
            stretches.append(
                Stretch(float(elapsed_s + (start_us - segment.by_sensor["acc"].time_us[0]) / 1e6), signal)
            )
        # Where the clock starts again, the timeline carries on.
        elapsed_s += np.ptp(segment.by_sensor["acc"].time_us) / 1e6 + 1 / rate_hz
    if "acc" in sensors:
        warn_of_a_wrong_rate(
            [("", each.signal[:, :3]) for each in stretches], segments, rate_hz, options, notes
        )
    return Recording(
        stretches=tuple(stretches),
        channels=channel_names(sensors),
        rate_hz=rate_hz,
        gravity=gravity,
        notes=notes.sentences(),
        warnings=notes.warnings(),
    )
