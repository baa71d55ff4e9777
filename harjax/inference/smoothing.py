"""Chooses the likeliest sequence of activities, for a whole recording or as its windows arrive."""

from typing import Self

import numpy as np

from harjax.models.decoder import Decoder

# No window is believed more than this, or one confident error could outvote any preference for staying.
_FLOOR = 1e-3


class Viterbi:
    """Between windows, class `c` ends with probability `switch[c]`, and gives way to each other class alike.

    A window's evidence counts by its `weight`.
    """

    def __init__(self, switch: np.ndarray, weight: float = 1.0) -> None:
        classes = len(switch)
        switch = np.minimum(switch, 1 - 1 / classes)  # Past this, changing would be favoured over staying.
        onto_from = np.where(np.eye(classes, dtype=bool), 1 - switch, switch / max(1, classes - 1))
        self._transitions, self._weight = np.log(onto_from), weight
        self._best: np.ndarray | None = None
        self._came_from: list[np.ndarray] = []

    @classmethod
    def of(
        cls, decoder: Decoder | None, smooth_s: float | None, classes: int, step_s: float, window_s: float
    ) -> Self | None:
        """Follows `smooth_s` if it is given, and else the decoder. Returns None if each window stands alone.

        `classes` may count one more than the decoder has, for what is left unlabelled.
        """
        if smooth_s:
            return cls(np.full(classes, step_s / smooth_s))
        if smooth_s == 0 or decoder is None or not decoder.bout_s.any():
            return None
        bout_s = np.pad(decoder.bout_s, (0, classes - len(decoder.bout_s)), "median")
        # Overlapping windows say the same thing several times, so each counts by the share of it that is new.
        return cls(step_s / np.maximum(bout_s, step_s), min(1, step_s / window_s))

    def push(self, probabilities: np.ndarray) -> None:
        """Takes the next [windows, classes]."""
        for evidence in self._weight * np.log(np.maximum(probabilities, _FLOOR), dtype=np.float64):
            paths = np.zeros_like(self._transitions) if self._best is None else self._best + self._transitions
            self._came_from.append(paths.argmax(axis=1))
            self._best = paths.max(axis=1) + evidence

    def settle(self, but_last: int = 0) -> np.ndarray:
        """Returns the likeliest classes of the windows that are still open, but for the last ones, and closes them."""
        path = np.full(len(self._came_from), 0 if self._best is None else self._best.argmax())
        for index in range(len(path) - 1, 0, -1):
            path[index - 1] = self._came_from[index][path[index]]
        closed = max(0, len(path) - but_last)
        del self._came_from[:closed]
        return path[:closed]
