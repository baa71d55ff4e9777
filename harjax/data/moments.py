"""Finds windows recorded at the same time at different positions. Splitting those apart would be leakage."""

import numpy as np

from datasets_builders.schema import Windows


def at_other_moments(windows: Windows, used: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Returns those of `rows` during which no other position recorded one of the `used` rows.

    It ignores overlap within one position, which `recording` and `start` show.
    """
    if (time := _on_one_clock(windows)) is None or windows.position is None:
        return rows
    reach, clashes = _reach_s(windows), np.zeros(len(rows), bool)
    for position in np.unique(windows.position[rows]):
        here = windows.position[rows] == position
        elsewhere = np.sort(time[used[windows.position[used] != position]])
        starts = time[rows[here]]
        clashes[here] = np.searchsorted(elsewhere, starts - reach) < np.searchsorted(
            elsewhere, starts + reach
        )
    return rows[~clashes]


def inseparable(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Numbers the groups of `rows` that must stay together, from 0 and in the order of their first rows.

    A group is a run of windows that overlap in time and are from several positions. Any other window is alone.
    """
    alone = np.arange(len(rows))
    if (time := _on_one_clock(windows)) is None or windows.position is None or not len(rows):
        return alone
    order = np.argsort(time[rows], kind="stable")
    begins = np.append(True, np.diff(time[rows][order]) > _reach_s(windows))
    firsts, run = np.flatnonzero(begins), np.cumsum(begins) - 1
    position = np.unique(windows.position[rows], return_inverse=True)[1][order]
    mixed = np.minimum.reduceat(position, firsts) < np.maximum.reduceat(position, firsts)
    leader = alone.copy()
    leader[order] = np.where(mixed[run], np.minimum.reduceat(order, firsts)[run], order)
    return np.unique(leader, return_inverse=True)[1]


def in_order_of_time(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Returns the order that sorts rows by their starts, with recordings in the order in which they first come."""
    _, firsts, recording = np.unique(windows.recording[rows], return_index=True, return_inverse=True)
    return np.lexsort((windows.start[rows], firsts[recording]))


def _reach_s(windows: Windows) -> float:
    """Returns the distance between starts below which two windows overlap. Half a sample allows for rounding."""
    return (windows.schema.window - 0.5) / windows.schema.rate_hz


def _on_one_clock(windows: Windows) -> np.ndarray | None:
    """Returns each window's start, with the sessions laid end to end and more than a window between them."""
    if windows.time_s is None or windows.session is None or not len(windows):
        return None
    sessions, session = np.unique(windows.session, return_inverse=True)
    first, last = np.full(len(sessions), np.inf), np.full(len(sessions), -np.inf)
    np.minimum.at(first, session, windows.time_s)
    np.maximum.at(last, session, windows.time_s)
    room = last - first + 2 * _reach_s(windows)
    return windows.time_s - first[session] + (np.cumsum(room) - room)[session]
