"""Groups windows into stretches: those of one recording that have one label."""

from typing import NamedTuple

import numpy as np


class Where(NamedTuple):
    """A stretch as a user would look it up. `name` is their own file, or else the recording."""

    name: str
    subject: str
    label: str
    from_s: float
    to_s: float
    windows: int


class Stretches:
    """The stretches of some windows, given each window's subject, label and `places`.

    Attributes:
        index: Each window's stretch.
        first: Each stretch's first window.
        size: Its count of windows.
        label: Its label.
        person: A number for its subject.
    """

    def __init__(self, subject: np.ndarray, label: np.ndarray, place: np.ndarray, classes: list[str]) -> None:
        self._subject, self._place, self._classes = subject, place, classes
        recording = np.unique(place["recording"], return_inverse=True)[1]
        _, self.first, self.index, self.size = np.unique(
            recording * len(classes) + label, return_index=True, return_inverse=True, return_counts=True
        )
        self.label = label[self.first]
        self.person = np.unique(subject[self.first], return_inverse=True)[1]

    def __len__(self) -> int:
        return len(self.first)

    def sums(self, values: np.ndarray, windows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Adds up [windows, columns] within each stretch. `windows` says which they are, if not all."""
        return np.column_stack([np.bincount(self.index[windows], column, len(self)) for column in values.T])

    def where(self, stretch: int) -> Where:
        first, starts_s = self._place[self.first[stretch]], self._place["start_s"][self.index == stretch]
        return Where(
            str(first["file"] or first["recording"]),
            str(self._subject[self.first[stretch]]),
            self._classes[self.label[stretch]],
            float(starts_s.min()),
            float(starts_s.max()),
            int(self.size[stretch]),
        )
