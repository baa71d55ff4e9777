"""Ready-cut windows as a table with a row a sample, so that units, positions and classes take the usual path."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading.archives import File, check_growth
from datasets_builders.reading.arrays import padded_stack
from datasets_builders.reading.decoded import Decoded
from datasets_builders.reading.delimited import MAX_COLUMNS
from datasets_builders.reading.names import counted, listing
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices.base import ACC, GYRO, Device
from datasets_builders.recordings.tables.formats import NoHeaderError, TableFormat
from datasets_builders.recordings.tables.headers import Column
from datasets_builders.recordings.tables.overrides import for_each_position, is_axis
from datasets_builders.recordings.tables.positions import headers_by_position
from datasets_builders.signals.overlaps import find_starts

NAMES = ("subject", "activity", "recording", "position")


@dataclasses.dataclass(frozen=True, eq=False)
class Clips:
    """The windows of one file.

    Attributes:
        signal: float32 [windows, time, channels], with NaN where a value is missing and after a window's end.
        channels: Their names, if the file has any.
        names: Text for each window, for those of `NAMES` that the file has.
        rate_hz: If the file states it.
        companions: Other files that gave the names.
    """

    signal: np.ndarray
    channels: Sequence[str] = ()
    names: Mapping[str, pl.Series] = dataclasses.field(default_factory=dict)
    rate_hz: float | None = None
    companions: tuple[File, ...] = ()


def stacked(file: File, windows: Sequence[np.ndarray]) -> np.ndarray:
    """Pads windows [time, channels] to one length."""
    if len(widths := {window.shape[1] for window in windows}) != 1:
        raise InputError(
            f"{file} has {'windows that differ in their channels' if widths else 'no windows'}. Correct it."
        )
    check_growth(file, 4 * len(windows) * max(each.size for each in windows))
    return padded_stack(windows)


def formats_of(
    file: File,
    clips: Clips,
    options: ReadOptions,
    overrides: Mapping[str, str],
    sensor: str | None,
    notes: Notes,
) -> list[TableFormat]:
    """Returns a format a position. In `overrides`, an axis is a channel's name, or its number from 1."""
    count, _, width = clips.signal.shape
    if not (count and 3 <= width <= MAX_COLUMNS) or np.isnan(clips.signal).all():
        raise NoHeaderError(
            f"{file} holds {counted(count, 'window')} of {counted(width, 'channel')}, and three axes are needed."
        )
    axes = {role: name for role, name in overrides.items() if is_axis(role)}
    if width == 3 and len(axes) == 3 and any(name.isdecimal() and int(name) > 3 for name in axes.values()):
        notes.say(
            "--headers counts past the three channels of the windows, so those were taken in their order."
        )
        axes = {}
    written = list(clips.channels or (f"channel {number}" for number in range(1, width + 1)))
    plain = written if clips.channels or axes else _likely_channels(clips.signal, notes) or written
    device = Device(rate_hz=clips.rate_hz)
    headers = {
        named or position: header
        for named, own in for_each_position(axes).items()
        for position, header in headers_by_position(written, plain, (), device, sensor, own).items()
    }
    if not headers or any(header.doubts for header in headers.values()):
        raise NoHeaderError(
            f"{file} holds windows of {width} channels{f' ({listing(written)})' if clips.channels else ''}. "
            "Say which are which, by number from 1:\n"
            "--headers=acc_x=1,acc_y=2,acc_z=3, and likewise for gyro_x or ankle.acc_x.",
            has_samples=True,
        )
    if not (clips.rate_hz or options.rate_hz):
        raise InputError(
            f"{file} holds windows without times. Pass the rate that they were recorded at as --rate_hz."
        )
    roles = ["time", "clip", *dict.fromkeys(["recording", *clips.names])]
    others = {
        role: Column(width + at, role, "samples" if role == "time" else None) for at, role in enumerate(roles)
    }
    body = Decoded(file, lambda notes: _table(clips, roles, notes))
    return [
        TableFormat(body, dataclasses.replace(header, columns=header.columns | others), options, position)
        for position, header in headers.items()
    ]


def _likely_channels(signal: np.ndarray, notes: Notes) -> Sequence[str]:
    """Three channels are one sensor. Six are acceleration and a gyroscope only if gravity shows which is which."""
    if signal.shape[2] == 3:
        return tuple("xyz")
    if signal.shape[2] != 6:
        return ()
    values = np.nan_to_num(signal[:1000].astype(np.float64), posinf=0, neginf=0).reshape(
        -1, signal.shape[1], 2, 3
    )
    steady = np.linalg.norm(values.sum(axis=1), axis=-1).sum(axis=0)
    has_gravity = steady > 0.6 * np.linalg.norm(values, axis=-1).sum(axis=(0, 1))
    if has_gravity.sum() != 1:
        return ()
    first, last = (ACC, GYRO) if has_gravity[0] else (GYRO, ACC)
    notes.say(
        f"The channels were taken to be {', '.join(first + last)}, from which have gravity; --headers overrides this."
    )
    return first + last


def _table(clips: Clips, roles: Sequence[str], notes: Notes) -> pl.DataFrame:
    signal, names = clips.signal, dict(clips.names)
    filled = ~np.isnan(signal).all(axis=2)
    length = np.where(filled.any(axis=1), signal.shape[1] - filled[:, ::-1].argmax(axis=1), 0)
    notes.count("Windows that came ready cut", len(signal))
    notes.count("Windows dropped as empty", np.sum(length == 0))
    recording, start = _places(signal, np.maximum(length, 1), names)
    names.setdefault("recording", _numbered(recording))
    names["clip"] = _numbered(np.arange(len(signal)))
    window, sample = np.nonzero(np.arange(signal.shape[1]) < length[:, None])
    columns = [
        *(channel[window, sample] for channel in np.moveaxis(signal, 2, 0)),
        (start[window] + sample).astype(float),
    ]
    return pl.DataFrame([pl.Series(values).alias(str(at)) for at, values in enumerate(columns)]).with_columns(
        names[role].gather(window).alias(role) for role in roles[1:]
    )


def _numbered(indices: np.ndarray) -> pl.Series:
    """Returns names from 1 that sort as their numbers do."""
    return pl.Series(indices + 1).cast(pl.String).str.zfill(len(str(len(indices))))


def _places(
    signal: np.ndarray, length: np.ndarray, names: Mapping[str, pl.Series]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each window's recording and its start there. Windows that share samples have one recording."""
    known = [
        names[role].fill_null("").to_numpy().astype(str)
        for role in NAMES
        if role in names and role != "activity"
    ]
    group = np.unique(np.column_stack([np.full(len(signal), ""), *known]), axis=0, return_inverse=True)[
        1
    ].ravel()
    start = find_starts(np.nan_to_num(signal), length, group)
    order = np.lexsort((start, group))
    begins = np.append(True, (np.diff(group[order]) != 0) | (np.diff(start[order]) >= signal.shape[1]))
    recording = np.empty(len(signal), np.int64)
    recording[order] = np.cumsum(begins) - 1
    return recording, start if "recording" in names else start - start[order][begins][recording]
