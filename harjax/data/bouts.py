"""Finds the bouts and the whole recordings that windows were cut from."""

import numpy as np

from datasets_builders.schema import Windows


def whole_recordings(windows: Windows) -> np.ndarray:
    """Returns each window's session, or else its recording before that was cut at changes of activity, as a number."""
    names = np.char.partition(windows.recording, "#")[:, 0] if windows.session is None else windows.session
    return np.unique(names, return_inverse=True)[1]


def bout_lengths_s(windows: Windows, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the label and the length of each bout among the rows. Clips and unrelated windows show none."""
    schema, nothing = windows.schema, (np.zeros(0, np.int64), np.zeros(0))
    if schema.windowing == "whole" or not len(rows):
        return nothing
    recording = np.unique(windows.recording[rows], return_inverse=True)[1]
    order = np.lexsort((windows.start[rows], recording))
    recording, start, label = recording[order], windows.start[rows[order]], windows.label[rows[order]]
    goes_on = (np.diff(recording) == 0) & (np.diff(label) == 0)
    if schema.windowing == "given":
        # Ready-cut windows of unknown timing are stored end to end, so they count as neighbours only with a clock.
        goes_on &= np.diff(start) < schema.window + (windows.time_s is not None)
    if not goes_on.any():
        return nothing
    first, last = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
    return label[first], (start[last] - start[first] + schema.window) / schema.rate_hz
