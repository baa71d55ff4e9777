"""Holding out whole recordings, for a study with too few people to hold out any."""

from collections.abc import Callable

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.moments import at_other_moments, in_order_of_time


def hold_out(
    windows: Windows, rows: np.ndarray, count: Callable[[int], int], share: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the held-out part of `rows` and the rest, which share no sample and no moment.

    Args:
        windows: The dataset.
        rows: Those to divide, ascending.
        count: Given a class's number of recordings, returns how many to hold out.
        share: How much to hold out, at its end, of a class that has no recording to spare.
        rng: Chooses the recordings.
    """
    recordings = windows.recording if windows.session is None else windows.session
    recording = np.unique(recordings[rows], return_inverse=True)[1]
    classes, label = np.unique(windows.label[rows], return_inverse=True)
    holds = np.zeros((recording.max(initial=-1) + 1, len(classes)), bool)
    holds[recording, label] = True
    held = _choose(holds, count, rng)[recording]
    kept = ~held
    for missing in np.setdiff1d(label, label[held]) if share else ():
        last, overlapping = _last_stretch(windows, rows[label == missing], share)
        held[label == missing], kept[label == missing] = last, ~overlapping
    return rows[held], at_other_moments(windows, rows[held], rows[kept])


def _choose(holds: np.ndarray, count: Callable[[int], int], rng: np.random.Generator) -> np.ndarray:
    """Chooses among recordings that hold classes [recordings, classes], never taking a class's last one."""
    chosen = np.zeros(len(holds), bool)
    left = holds.sum(axis=0)
    order = rng.permutation(len(holds))
    for label in np.argsort(left, kind="stable"):  # The rarest class has the least choice.
        wanted = count(int(holds[:, label].sum())) - np.sum(chosen & holds[:, label])
        for recording in order[holds[order, label] & ~chosen[order]]:
            if wanted > 0 and np.all(left[holds[recording]] > 1):
                chosen[recording] = True
                left -= holds[recording]
                wanted -= 1
    return chosen


def _last_stretch(windows: Windows, rows: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Marks the last `share` of `rows` at each position, and those rows together with any that overlap them."""
    positions = np.zeros(len(rows)) if windows.position is None else windows.position[rows]
    recording, start = windows.recording[rows], windows.start[rows]
    last, overlapping = np.zeros((2, len(rows)), bool)
    for position in np.unique(positions):
        group = np.flatnonzero(positions == position)
        group = group[in_order_of_time(windows, rows[group])]
        last[group[-max(1, round(share * len(group))) :]] = True
    for name in np.unique(recording[last]):
        group = recording == name
        overlapping |= group & (start > start[group & last].min() - windows.schema.window)
    return last, overlapping
