"""WISDM v1.1, by Kwapisz, Weiss and Moore, and the phone and the watch of Weiss's 2019 set."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import read_text
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts, with_options
from datasets_builders.signals.channels import channel_names, choose
from datasets_builders.signals.clocks import is_too_slow
from datasets_builders.signals.grouping import runs, split_where
from datasets_builders.signals.resampling import regular_times, resample_at
from datasets_builders.storage.base import Reading, WindowBuilder, configs

_RATE_HZ = 20.0
# The files of acceleration. A gyroscope's has `gyro` in place of `accel`.
_FILES = {
    "v1.1": r"WISDM_ar_v1\.1_raw\.txt",
    "2019": r"data_\d+_accel_phone\.txt",
    "2019_phone": r"data_\d+_accel_phone\.txt",
    "2019_watch": r"data_\d+_accel_watch\.txt",
}
_ACTIVITIES = {
    "v1.1": {
        "Walking": "walking",
        "Jogging": "jogging",
        "Upstairs": "walking_upstairs",
        "Downstairs": "walking_downstairs",
        "Sitting": "sitting",
        "Standing": "standing",
    },
    "2019": {
        "A": "walking",
        "B": "jogging",
        "C": "stairs",
        "D": "sitting",
        "E": "standing",
        "F": "typing",
        "G": "brushing_teeth",
        "H": "eating_soup",
        "I": "eating_chips",
        "J": "eating_pasta",
        "K": "drinking",
        "L": "eating_sandwich",
        "M": "kicking",
        "O": "catching",
        "P": "dribbling",
        "Q": "writing",
        "R": "clapping",
        "S": "folding_clothes",
    },
}
_AXES = ("x", "y", "z")
_KEY = ("user", "activity", "time")
# Two sensors never start or stop together. One that is off by no more than this holds its nearest value.
_SLACK_S = 1 / _RATE_HZ


class _Piece(NamedTuple):
    """One sensor's records of one person and activity, without a gap. `time` is in seconds from `origin_ns`."""

    subject: str
    label: int
    origin_ns: int
    time: np.ndarray
    values: np.ndarray


class Wisdm(WindowBuilder):
    """Windows of 3 s that do not overlap, and cross no user, activity or gap."""

    BUILDER_CONFIGS = configs("wisdm")

    def read(self, source: Source, notes: Notes) -> Reading:
        available = ("acc", "gyro") if "sensors" in self.entry.options else ("acc",)
        sensors = choose("sensor", self.options.sensors, available)
        default = Schema(
            channels=channel_names(sensors),
            classes=tuple(self._activities.values()),
            rate_hz=_RATE_HZ,
            window=60,
            windowing="sliding",
            stride=60,
        )
        schema = with_options(default, self.options)
        return schema, cut_bouts(self._bouts(source, sensors, schema.rate_hz, notes), schema, notes)

    @property
    def _activities(self) -> dict[str, str]:
        return _ACTIVITIES[self.entry.config.partition("_")[0]]

    def _bouts(
        self, source: Source, sensors: tuple[str, ...], rate_hz: float, notes: Notes
    ) -> Iterator[Bout]:
        files = self._files(source)
        gyro_files = {file: self._gyro_file(source, file) for file in files if "gyro" in sensors}
        max_gap_s = self.options.max_gap_s or MAX_GAP_S
        for file in files:
            acceleration = list(_pieces(self._records(file, "acc", notes), max_gap_s, notes))
            groups = [[piece] for piece in acceleration]
            if gyro_files:
                gyro = _pieces(self._records(gyro_files[file], "gyro", notes), max_gap_s, notes)
                groups = list(_paired(acceleration, list(gyro), notes))
            for pieces in groups:
                signal, signal_rate_hz = _on_regular_clock(pieces, rate_hz, notes)
                if len(signal):
                    yield Bout(
                        signal=signal if "acc" in sensors else signal[:, len(_AXES) :],
                        rate_hz=signal_rate_hz,
                        label=pieces[0].label,
                        subject=pieces[0].subject,
                        recording=pieces[0].subject,
                    )

    def _gyro_file(self, source: Source, acceleration: File) -> File:
        name = acceleration.path.name.lower().replace("accel", "gyro")
        if name == acceleration.path.name.lower() or not source.matching(re.escape(name)):
            raise InputError(
                f"{source.path} has no gyroscope file for {acceleration.path.name}. "
                "Pass the whole download as --source, or --sensors=acc."
            )
        return source.one(name, self.entry.source)

    def _files(self, source: Source) -> list[File]:
        if files := source.matching(_FILES[self.entry.config]):
            return [source.one(file.path.name, self.entry.source) for file in files]  # Refuses second copies.
        for config, pattern in _FILES.items():
            if source.matching(pattern):
                raise InputError(f"{source.path} is WISDM {config}. Pass --dataset=wisdm/{config}.")
        if len(source.files) == 1:
            return list(source.files)
        raise InputError(f"{source.path} holds no raw WISDM file. --source should be {self.entry.source}.")

    def _records(self, file: File, sensor: str, notes: Notes) -> pl.DataFrame:
        """Returns a file's usable records. A record ends at a semicolon or at the end of a line."""
        text = read_text(file).encode().replace(b";", b"\n").translate(None, b" \t\x1a")
        fields = pl.read_csv(
            b"user,activity,time,x,y,z,excess\n" + text,
            infer_schema=False,
            quote_char=None,
            truncate_ragged_lines=True,
        ).filter(pl.any_horizontal(pl.all().is_not_null()))
        whole = (
            fields.filter(pl.col("excess").is_null())
            .select(
                pl.col("user", "time").cast(pl.Int64, strict=False),
                "activity",
                pl.col(_AXES).cast(pl.Float32, strict=False),
            )
            .drop_nulls()
            .filter(pl.all_horizontal(pl.col(_AXES).is_finite()))
        )
        if len(whole) <= len(fields) / 2:
            raise InputError(
                f"{file} does not hold user,activity,timestamp,x,y,z records. "
                f"--source should be {self.entry.source}."
            )
        codes = list(self._activities)
        if foreign := sorted(set(whole["activity"].unique()) - set(codes)):
            raise InputError(
                f"{file} has the activity {foreign[0]!r}, which is not in {self.entry.name}. "
                "It may be another release: --dataset takes wisdm/v1.1 and wisdm/2019."
            )
        real = whole.filter(pl.col("time") != 0)
        if sensor == "acc":  # A gyroscope at rest may well read zero.
            real = real.filter(pl.any_horizontal(pl.col(_AXES) != 0))
        fresh = real.filter(pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in _KEY))
        kind, zeros = (
            ("Records", "a time or an acceleration") if sensor == "acc" else ("Gyroscope records", "a time")
        )
        notes.count(f"{kind} read", len(fields))
        notes.count(f"{kind} dropped as incomplete or malformed", len(fields) - len(whole))
        notes.count(f"{kind} dropped for {zeros} of zero", len(whole) - len(real))
        notes.count(f"{kind} dropped for repeating a timestamp", len(real) - len(fresh))
        return fresh.with_columns(pl.col("activity").cast(pl.Enum(codes)).to_physical())


def _pieces(records: pl.DataFrame, max_gap_s: float, notes: Notes) -> Iterator[_Piece]:
    user, label, time_ns = (records[key].to_numpy() for key in _KEY)
    values = records.select(_AXES).to_numpy()
    for run in runs(user, label):
        time = (time_ns[run] - time_ns[run.start]) / 1e9
        pieces = split_where((np.diff(time) < 0) | (np.diff(time) > max_gap_s))
        notes.count(f"Cuts where the clock steps back or pauses for over {max_gap_s:g} s", len(pieces) - 1)
        for piece in pieces:
            yield _Piece(
                str(user[run.start]),
                int(label[run.start]),
                int(time_ns[run.start]),
                time[piece],
                values[run][piece],
            )


def _paired(acceleration: list[_Piece], gyro: list[_Piece], notes: Notes) -> Iterator[list[_Piece]]:
    """Yields the parts of the acceleration during which the gyroscope ran, each with the gyroscope's piece."""
    for piece in acceleration:
        alone = np.ones(len(piece.time), bool)
        for other in gyro:
            if (other.subject, other.label) != (piece.subject, piece.label):
                continue
            time = other.time + (other.origin_ns - piece.origin_ns) / 1e9
            shared = alone & (piece.time >= time[0] - _SLACK_S) & (piece.time <= time[-1] + _SLACK_S)
            for run in runs(shared):
                if shared[run.start]:
                    yield [
                        piece._replace(time=piece.time[run], values=piece.values[run]),
                        other._replace(origin_ns=piece.origin_ns, time=time),
                    ]
            alone &= ~shared
        notes.count("Records dropped because the gyroscope was not running", alone.sum())


def _on_regular_clock(pieces: list[_Piece], rate_hz: float, notes: Notes) -> tuple[np.ndarray, float]:
    """Returns the sensors side by side, and their rate.

    Near 20 Hz the records of acceleration stay as they are, as in published work, and the gyroscope is
    interpolated at their times.
    """
    lead, *others = pieces
    if all(_is_steady(piece.time) for piece in pieces) or len(lead.time) == 1:
        turning = [np.interp(lead.time, other.time, axis) for other in others for axis in other.values.T]
        return np.column_stack([lead.values, *turning]), _RATE_HZ
    if any(len(piece.time) > 1 and is_too_slow(1 / np.diff(piece.time).mean()) for piece in pieces):
        notes.count("Records dropped for a rate too low for activity", len(lead.time))
        return lead.values[:0], rate_hz
    notes.count("Records resampled because their clock is not a steady 20 Hz", len(lead.time))
    ticks = regular_times(lead.time[0], lead.time[-1], rate_hz)
    return np.hstack([resample_at(piece.time, piece.values, ticks, rate_hz) for piece in pieces]), rate_hz


def _is_steady(time: np.ndarray) -> bool:
    steps = np.diff(time)
    return not len(steps) or (abs(steps.mean() * _RATE_HZ - 1) < 0.05 and steps.max() < 3 / _RATE_HZ)
