"""What a checkpoint carries to turn its answers for windows into a timeline."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from datasets_builders.schema import Windows
from harjax.data.bouts import bout_lengths_s

# Trees and neighbours answer with exact zeros, which no temperature would move.
_IN_PLACE_OF_ZERO = 1e-4
_TEMPERATURES = np.geomspace(0.25, 4, 57)
# One number needs no more windows than this.
_MOST_WINDOWS = 2000


class Decoder(NamedTuple):
    """The mean length of each class's bouts, or 0 if unknown, and what to divide the logits by."""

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
        """Keeps what an earlier model knew. Its classes come first, and a new one of unknown length gets theirs."""
        new_s = self.bout_s[len(earlier.bout_s) :]
        new_s = np.where(new_s > 0, new_s, np.median(earlier.bout_s))
        return earlier._replace(bout_s=np.concatenate([earlier.bout_s, new_s]))

    def fitted(self, probabilities: np.ndarray, label: np.ndarray) -> "Decoder":
        """Takes the temperature under which the labels of windows that were not learned from are likeliest."""
        if not len(label):
            return self
        every, classes = -(-len(label) // _MOST_WINDOWS), probabilities.shape[1]
        probabilities, label = probabilities[::every], label[::every]
        # As Platt does, or a few windows that are all right would call for certainty.
        doubt = classes / (len(label) + classes)
        targets = (1 - doubt) * np.eye(classes)[label] + doubt / classes
        likelihoods = [np.sum(targets * np.log(_at(probabilities, each))) for each in _TEMPERATURES]
        return self._replace(temperature=np.array(_TEMPERATURES[np.argmax(likelihoods)], np.float32))

    def calibrated(self, probabilities: np.ndarray) -> np.ndarray:
        """Returns [windows, classes] at the temperature."""
        if self.temperature == 1:
            return probabilities
        return _at(probabilities, float(self.temperature)).astype(np.float32)


def _at(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    powers = np.where(probabilities > 0, probabilities, _IN_PLACE_OF_ZERO).astype(np.float64) ** (
        1 / temperature
    )
    return powers / powers.sum(axis=1, keepdims=True)
