"""The bout lengths and the calibration by which a checkpoint turns its predictions into a timeline."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from datasets_builders.schema import Windows
from harjax.data.bouts import bout_lengths_s

# Forests and kNN predict exact zeros, which no temperature would change.
_IN_PLACE_OF_ZERO = 1e-4
_TEMPERATURES = np.geomspace(0.25, 4, 57)
# This many windows are enough to fit the temperature.
_MOST_WINDOWS = 2000


class Decoder(NamedTuple):
    """The mean length of each class's bouts, or 0 if unknown, and the softmax temperature."""

    bout_s: Float[np.ndarray, " classes"]
    temperature: Float[np.ndarray, ""] = np.ones((), np.float32)

    @classmethod
    def of(cls, windows: Windows, rows: np.ndarray) -> Self:
        """Measures the bouts of some labelled rows."""
        label, seconds = bout_lengths_s(windows, rows)
        classes = len(windows.schema.classes)
        mean_s = np.bincount(label, seconds, classes) / np.maximum(np.bincount(label, minlength=classes), 1)
        return cls(mean_s.astype(np.float32))

    def after(self, earlier: "Decoder") -> "Decoder":
        """Extends an earlier model's decoder with the new classes. One of unknown length gets the old ones' median."""
        new_s = self.bout_s[len(earlier.bout_s) :]
        new_s = np.where(new_s > 0, new_s, np.median(earlier.bout_s))
        return earlier._replace(bout_s=np.concatenate([earlier.bout_s, new_s]))

    def fitted(self, probabilities: np.ndarray, label: np.ndarray) -> "Decoder":
        """Fits the temperature to held-out predictions, by maximum likelihood."""
        if not len(label):
            return self
        stride, classes = -(-len(label) // _MOST_WINDOWS), probabilities.shape[1]
        probabilities, label = probabilities[::stride], label[::stride]
        # Labels are smoothed as in Platt scaling, or a few correct windows would drive the temperature to zero.
        smoothing = classes / (len(label) + classes)
        targets = (1 - smoothing) * np.eye(classes)[label] + smoothing / classes
        likelihoods = [
            np.sum(targets * np.log(_tempered(probabilities, candidate))) for candidate in _TEMPERATURES
        ]
        return self._replace(temperature=np.array(_TEMPERATURES[np.argmax(likelihoods)], np.float32))

    def calibrated(self, probabilities: np.ndarray) -> np.ndarray:
        """Applies the temperature to probabilities of the shape [windows, classes]."""
        if self.temperature == 1:
            return probabilities
        return _tempered(probabilities, float(self.temperature)).astype(np.float32)


def _tempered(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    powers = np.where(probabilities > 0, probabilities, _IN_PLACE_OF_ZERO).astype(np.float64) ** (
        1 / temperature
    )
    return powers / powers.sum(axis=1, keepdims=True)
