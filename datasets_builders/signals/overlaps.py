"""Finds the samples that ready-cut windows share, whatever their order.

Windows are chained where the end of one is the beginning of another, the longest overlaps first. Ends and beginnings
are compared by polynomial hashes, so each length of overlap costs one look-up a window.
"""

import numpy as np

_BASE = 0x9E3779B97F4A7C15
_MIXER = np.uint64(0xBF58476D1CE4E5B9)
_NONE = -1


def find_starts(signal: np.ndarray, length: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Returns starts by which windows of one `group` overlap if they share samples.

    Args:
        signal: float32 [windows, time, channels].
        length: The real samples of each window.
        group: A number from 0 for each window's recording or person.

    Chains of windows are laid end to end, in the order of their first rows.
    """
    hashes = _Hashes(signal, length, group)
    # Copies of one window take one place.
    _, firsts, copy_of = np.unique(hashes.whole(), return_index=True, return_inverse=True)
    distinct = np.sort(firsts)
    following, step = _links(hashes, distinct, length)
    heads = np.setdiff1d(firsts, following)
    start, room = [_NONE] * len(signal), [0] * (group.max() + 1)
    next_rows, steps, groups = following.tolist(), step.tolist(), group.tolist()
    # A signal that repeats itself makes a ring, which has no head.
    for row in [*heads.tolist(), *distinct.tolist()]:
        place = room[groups[row]]
        while row != _NONE and start[row] == _NONE:
            start[row], room[groups[row]] = place, place + signal.shape[1]
            place, row = place + steps[row], next_rows[row]
    return np.array(start, np.int64)[firsts[copy_of]]


class _Hashes:
    """The hash of any stretch of a window is a difference of two running sums."""

    def __init__(self, signal: np.ndarray, length: np.ndarray, group: np.ndarray) -> None:
        count, time, channels = signal.shape
        samples = np.repeat(group.astype(np.uint64)[:, None] + np.uint64(1), time, axis=1)
        for channel in range(channels):
            bits = (signal[..., channel] + np.float32(0)).view(np.uint32)  # The sum makes -0.0 into 0.0.
            samples = (samples * _MIXER) ^ bits
            samples ^= (samples * _MIXER) >> np.uint64(29)
        powers, self._inverses = (
            np.array([pow(_BASE, sign * place, 2**64) for place in range(time)], np.uint64)
            for sign in (1, -1)
        )
        self._sums, self._length = np.zeros((count, time + 1), np.uint64), length
        np.cumsum(samples * powers[None], axis=1, out=self._sums[:, 1:])

    def whole(self) -> np.ndarray:
        return self._sums[np.arange(len(self._sums)), self._length]

    def beginnings(self, rows: np.ndarray, size: int) -> np.ndarray:
        return self._sums[rows, size]

    def ends(self, rows: np.ndarray, size: int) -> np.ndarray:
        last = self._length[rows]
        return (self._sums[rows, last] - self._sums[rows, last - size]) * self._inverses[last - size]


def _links(hashes: _Hashes, rows: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the window that follows each of the rows, if any, and how many samples later it starts."""
    following, step = np.full(len(length), _NONE), np.zeros(len(length), np.int64)
    follows = np.zeros(len(length), bool)
    for size in range(length.max() - 1, 0, -1):
        long_enough = rows[length[rows] >= size]
        earlier, later = long_enough[following[long_enough] == _NONE], long_enough[~follows[long_enough]]
        _, ends, beginnings = np.intersect1d(
            hashes.ends(earlier, size), hashes.beginnings(later, size), return_indices=True
        )
        differ = earlier[ends] != later[beginnings]
        earlier, later = earlier[ends][differ], later[beginnings][differ]
        following[earlier], step[earlier], follows[later] = later, length[earlier] - size, True
    return following, step
