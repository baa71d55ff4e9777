"""Windows that follow each other in one recording. They usually show the same activity."""

import numpy as np

from datasets_builders.schema import Windows

# A window's partner is up to this many windows before or after it.
_PAIRING_REACH = 3
# The deviation, in windows, of the Gaussian that smooths over time.
_SMOOTHING = 2


class Neighbours:
    """Some `rows` of a dataset, and which of them are near each other in time."""

    def __init__(self, windows: Windows, rows: np.ndarray) -> None:
        self._rows, self._window = rows, windows.schema.window
        self._recording = np.unique(windows.recording[rows], return_inverse=True)[1]
        self._start = windows.start[rows]
        self._in_time = np.lexsort((self._start, self._recording))
        self._rank = np.argsort(self._in_time)

    def _at(self, offset: np.ndarray | int) -> np.ndarray:
        """Returns, for each row, the index of the one `offset` windows later; its own if a gap or an end is between."""
        index, rank = np.arange(len(self._rows)), self._rank + offset
        other = self._in_time[np.clip(rank, 0, len(index) - 1)]
        near = np.abs(self._start[other] - self._start) <= np.abs(offset) * self._window
        return np.where(
            (self._rank[other] == rank) & (self._recording[other] == self._recording) & near, other, index
        )

    def count(self) -> int:
        """Counts the rows that have a neighbour."""
        return int(np.sum(self._at(-1) != self._at(1)))

    def pairs(self, random: np.random.Generator) -> np.ndarray:
        """Returns a random half of the rows, each followed by a neighbour or by itself."""
        count = len(self._rows)
        partner = self._at(random.integers(-_PAIRING_REACH, _PAIRING_REACH + 1, count))
        first = random.permutation(count)[: count // 2]
        return self._rows[np.stack([first, partner[first]], axis=1).reshape(-1)]

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """Averages [rows, n] over time. A missing neighbour is replaced by the row itself."""
        offsets = range(-2 * _SMOOTHING, 2 * _SMOOTHING + 1)
        weights = np.exp(-0.5 * (np.array(offsets) / _SMOOTHING) ** 2)
        total = np.zeros(values.shape)
        for offset, weight in zip(offsets, weights / weights.sum(), strict=True):
            total += weight * values[self._at(offset)]
        return total
