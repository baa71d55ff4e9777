"""WISDM v1.1, by Kwapisz, Weiss and Moore, and the phone accelerometer of Weiss's 2019 set."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import MAX_GAP_S
from datasets_builders.reading.archives import File, Source
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.text import text_blocks
from datasets_builders.schema import Schema
from datasets_builders.signals.bouts import Bout, cut_bouts, with_options
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.clocks import is_too_slow
from datasets_builders.signals.grouping import runs, split_where
from datasets_builders.signals.resampling import regular_times, resample_at
from datasets_builders.storage.base import Reading, WindowBuilder, configs

_RATE_HZ = 20.0
_FILES = {"v1.1": r"WISDM_ar_v1\.1_raw\.txt", "2019": r"data_\d+_accel_phone\.txt"}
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


class Wisdm(WindowBuilder):
    """Windows of 3 s that do not overlap, and cross no user, activity or gap."""

    BUILDER_CONFIGS = configs("wisdm")

    def read(self, source: Source, notes: Notes) -> Reading:
        default = Schema(
            channels=channel_names(["acc"]),
            classes=tuple(_ACTIVITIES[self.entry.config].values()),
            rate_hz=_RATE_HZ,
            window=60,
            windowing="sliding",
            stride=60,
        )
        schema = with_options(default, self.options)
        bouts = (
            bout
            for file in self._files(source)
            for bout in self._bouts(self._records(file, notes), schema.rate_hz, notes)
        )
        return schema, cut_bouts(bouts, schema, notes)

    def _files(self, source: Source) -> list[File]:
        if files := source.matching(_FILES[self.entry.config]):
            return [source.one(file.path.name, self.entry.source) for file in files]  # Refuses second copies.
        for config, pattern in _FILES.items():
            if source.matching(pattern):
                raise InputError(f"{source.path} is WISDM {config}. Pass --dataset=wisdm/{config}.")
        if len(source.files) == 1:
            return list(source.files)
        raise InputError(f"{source.path} holds no raw WISDM file. --source should be {self.entry.source}.")

    def _records(self, file: File, notes: Notes) -> pl.DataFrame:
        """Returns a file's usable records. A record ends at a semicolon or at the end of a line."""
        text = (
            "".join(text_blocks(file, None, Notes()))
            .encode()
            .replace(b";", b"\n")
            .translate(None, b" \t\x1a")
        )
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
        codes = list(_ACTIVITIES[self.entry.config])
        if foreign := sorted(set(whole["activity"].unique()) - set(codes)):
            raise InputError(
                f"{file} has the activity {foreign[0]!r}, which is not in {self.entry.name}. "
                "It may be another release: --dataset takes wisdm/v1.1 and wisdm/2019."
            )
        real = whole.filter(pl.col("time") != 0, pl.any_horizontal(pl.col(_AXES) != 0))
        fresh = real.filter(pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in _KEY))
        notes.count("Records read", len(fields))
        notes.count("Records dropped as incomplete or malformed", len(fields) - len(whole))
        notes.count("Records dropped for a time or an acceleration of zero", len(whole) - len(real))
        notes.count("Records dropped for repeating a timestamp", len(real) - len(fresh))
        return fresh.with_columns(pl.col("activity").cast(pl.Enum(codes)).to_physical())

    def _bouts(self, records: pl.DataFrame, rate_hz: float, notes: Notes) -> Iterator[Bout]:
        user, label, time_ns = (records[key].to_numpy() for key in _KEY)
        values = records.select(_AXES).to_numpy()
        max_gap_s = self.options.max_gap_s or MAX_GAP_S
        for run in runs(user, label):
            time = (time_ns[run] - time_ns[run.start]) / 1e9
            pieces = split_where((np.diff(time) < 0) | (np.diff(time) > max_gap_s))
            notes.count(
                f"Cuts where the clock steps back or pauses for over {max_gap_s:g} s", len(pieces) - 1
            )
            for piece in pieces:
                signal, signal_rate_hz = _on_regular_clock(time[piece], values[run][piece], rate_hz, notes)
                subject = str(user[run.start])
                if len(signal):
                    yield Bout(
                        signal=signal,
                        rate_hz=signal_rate_hz,
                        label=int(label[run.start]),
                        subject=subject,
                        recording=subject,
                    )


def _on_regular_clock(
    time: np.ndarray, values: np.ndarray, rate_hz: float, notes: Notes
) -> tuple[np.ndarray, float]:
    """Returns a stretch and its rate. Near 20 Hz the records stay as they are, as in published work."""
    steps = np.diff(time)
    if not len(steps) or (abs(steps.mean() * _RATE_HZ - 1) < 0.05 and steps.max() < 3 / _RATE_HZ):
        return values, _RATE_HZ
    if is_too_slow(1 / steps.mean()):
        notes.count("Records dropped for a rate too low for activity", len(time))
        return values[:0], rate_hz
    notes.count("Records resampled because their clock is not a steady 20 Hz", len(time))
    return resample_at(time, values, regular_times(time[0], time[-1], rate_hz), rate_hz), rate_hz
