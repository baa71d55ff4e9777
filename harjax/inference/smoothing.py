"""Chooses the likeliest sequence of activities, for a whole recording or as its windows arrive."""

from typing import Self

import numpy as np

from harjax.storage.checkpoints import Checkpoint

# Probabilities are clipped from below, or one confident error could outweigh any cost of switching.
_FLOOR = 1e-3


class Viterbi:
    """Viterbi decoding in which class `c` ends between windows with probability `switch[c]`.

    All other classes are equally likely to follow. Each window's log-probabilities are multiplied by `weight`.
    """

    def __init__(self, switch: np.ndarray, weight: float = 1.0) -> None:
        classes = len(switch)
        switch = np.minimum(switch, 1 - 1 / classes)  # Past this, changing would be favoured over staying.
        onto_from = np.where(np.eye(classes, dtype=bool), 1 - switch, switch / max(1, classes - 1))
        self._transitions, self._weight = np.log(onto_from), weight
        self._best: np.ndarray | None = None
        self._came_from: list[np.ndarray] = []

    @classmethod
    def of(cls, checkpoint: Checkpoint, smooth_s: float | None, classes: int, stride: float) -> Self | None:
        """Expects bouts of `smooth_s`, or else of the decoder's lengths. Returns None if nothing is to be smoothed.

        `classes` may count one more than the decoder has, for what is left unlabelled. `stride` is in samples.
        """
        decoder, step_s = checkpoint.decoder, stride / checkpoint.schema.rate_hz
        if smooth_s:
            return cls(np.full(classes, step_s / smooth_s))
        if smooth_s == 0 or decoder is None or not decoder.bout_s.any():
            return None
        bout_s = np.pad(decoder.bout_s, (0, classes - len(decoder.bout_s)), "median")
        # Overlapping windows repeat their evidence, so each log-probability is multiplied by stride / window.
        return cls(step_s / np.maximum(bout_s, step_s), min(1, stride / checkpoint.schema.window))

    def push(self, probabilities: np.ndarray) -> None:
        """Takes the next [windows, classes]."""
        for evidence in self._weight * np.log(np.maximum(probabilities, _FLOOR), dtype=np.float64):
            paths = np.zeros_like(self._transitions) if self._best is None else self._best + self._transitions
            self._came_from.append(paths.argmax(axis=1))
            self._best = paths.max(axis=1) + evidence

    def settle(self, but_last: int = 0) -> np.ndarray:
        """Returns the likeliest classes of the windows not yet returned, except for the last `but_last`."""
        path = np.full(len(self._came_from), 0 if self._best is None else self._best.argmax())
        for index in range(len(path) - 1, 0, -1):
            path[index - 1] = self._came_from[index][path[index]]
        closed = max(0, len(path) - but_last)
        del self._came_from[:closed]
        return path[:closed]
