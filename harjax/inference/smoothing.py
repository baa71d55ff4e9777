"""Smooths predictions over time."""

import numpy as np

# No window is believed more than this, or one confident error could outvote any preference for staying.
_FLOOR = 1e-3


def viterbi(probabilities: np.ndarray, switch: float) -> np.ndarray:
    """Returns the likeliest sequence of classes for `probabilities` [windows, classes].

    Between windows the activity changes with probability `switch`, to each other class alike.
    """
    count, classes = probabilities.shape
    switch = min(switch, 1 - 1 / classes)  # Past this, changing would be favoured over staying.
    transitions = np.log(np.where(np.eye(classes, dtype=bool), 1 - switch, switch / max(1, classes - 1)))
    evidence = np.log(np.maximum(probabilities, _FLOOR), dtype=np.float64)
    best, came_from = evidence[0], np.zeros((count, classes), np.int64)
    for index in range(1, count):
        paths = best + transitions
        came_from[index] = paths.argmax(axis=1)
        best = paths.max(axis=1) + evidence[index]
    path = np.full(count, best.argmax())
    for index in range(count - 1, 0, -1):
        path[index - 1] = came_from[index, path[index]]
    return path
