"""Continuous recordings in which one activity follows another, as `predict` meets them."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from datasets_builders.options import MAX_GAP_S
from datasets_builders.signals.bouts import Bout
from datasets_builders.signals.grouping import grouped, split_where
from datasets_builders.signals.resampling import resample


@dataclasses.dataclass(frozen=True, eq=False)
class Take:
    """One person's `signal` [time, channels] without a gap, and each sample's `label`, or -1 where it has none."""

    signal: np.ndarray
    label: np.ndarray
    subject: str

    def resampled(self, from_hz: float, to_hz: float) -> "Take":
        signal = resample(self.signal, from_hz, to_hz)
        nearest = np.round(np.arange(len(signal)) * from_hz / to_hz).astype(np.int64)
        return Take(signal, self.label[np.minimum(nearest, len(self.label) - 1)], self.subject)


def joined(bouts: Iterable[Bout]) -> Iterator[Take]:
    """Puts the bouts of a user's files together again, wherever one begins as another ends."""
    for own in grouped(bouts, lambda bout: (bout.session, bout.position, bout.file)):
        own.sort(key=lambda bout: bout.file_s)
        starts_s = np.array([bout.file_s for bout in own])
        ends_s = starts_s + [len(bout.signal) / bout.rate_hz for bout in own]
        for run in split_where(np.abs(starts_s[1:] - ends_s[:-1]) > MAX_GAP_S):
            labels = [np.full(len(bout.signal), bout.label) for bout in own[run]]
            yield Take(
                np.concatenate([bout.signal for bout in own[run]]), np.concatenate(labels), own[0].subject
            )
