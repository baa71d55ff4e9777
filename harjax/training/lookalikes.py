"""Finds out whether mirroring or rotation carries one class onto another, as it does a swipe left onto a swipe right.

A small forest proposes pairs: classes whose changed windows it takes for each other. Two more then try to tell each
pair apart, on people whom they have not met, without the change and with it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.spatial.transform import Rotation

from datasets_builders.schema import Schema, Windows
from harjax.data.augmentation import mirror_signs, vector_axes
from harjax.data.drawing import balanced_rows
from harjax.data.rows import take
from harjax.features.channels import positions
from harjax.features.handcrafted import handcrafted
from harjax.features.rotation import has_orientation
from harjax.results.measures import confusion_of

Change = Callable[[np.ndarray], np.ndarray]

# Windows a class, to propose pairs with and to try one.
_PROPOSING, _TRYING = 30, 200
_TREES, _MOST_PAIRS, _LEAST_SWAPPED = 30, 3, 0.1
# Two classes become one if this much more of their windows is mistaken, and that is this many standard errors.
_LEAST_RISE, _LEAST_SIGNIFICANCE = 0.15, 3.0
_COURSE_TERMS = 6


class Lookalikes(NamedTuple):
    """Two classes, and the share of their windows that is taken for the other, without the change and with it."""

    first: str
    second: str
    before: float
    after: float


class Probe:
    """The labelled `rows` of the training people, on which changes are tried."""

    def __init__(self, windows: Windows, rows: np.ndarray) -> None:
        self._windows, self._rows, self._schema = windows, rows, windows.schema
        self._random = np.random.default_rng(0)

    def under_mirroring(self) -> Lookalikes | None:
        """Returns two classes of which one is the other's mirror image, if there are such."""
        signs = np.ones((3, len(self._schema.channels)), np.float32)
        for channels, own in positions(self._schema):
            signs[:, channels] = 1 if has_orientation(own) else mirror_signs(own)[:3]
        return self._worst([functools.partial(np.multiply, own) for own in signs], changes_both=False)

    def under_rotation(self, degrees: float) -> Lookalikes | None:
        """Returns two classes that turns of up to so many degrees make alike, if there are such."""
        return self._worst([functools.partial(self._turned, degrees)], changes_both=True)

    def _turned(self, degrees: float, signal: np.ndarray) -> np.ndarray:
        signal = signal.copy()
        for channels, own in positions(self._schema):
            turns = Rotation.from_quat(self._random.normal(size=(len(signal), 4)))
            if degrees < 180:
                angles = self._random.uniform(0, np.radians(degrees), len(signal))
                turns = Rotation.from_rotvec(turns.as_rotvec() * (angles / turns.magnitude())[:, None])
            for axes in (np.take(channels, each) for each in vector_axes(own)):
                signal[..., axes] = signal[..., axes] @ turns.as_matrix().astype(np.float32)
        return signal

    def _worst(self, changes: list[Change], changes_both: bool) -> Lookalikes | None:
        signal, label, forest = self._proposer
        classes, swapped = len(self._schema.classes), []
        for change in changes:
            confusion = confusion_of(label, forest.predict(_described(change(signal), self._schema)), classes)
            shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
            swapped.append(np.triu(np.sqrt(shares * shares.T), 1))
        for index in np.argsort(swapped, axis=None)[::-1][:_MOST_PAIRS]:
            which, first, second = np.unravel_index(index, np.shape(swapped))
            if swapped[which][first, second] < _LEAST_SWAPPED:
                break
            if found := self._tried(int(first), int(second), changes[which], changes_both):
                return found
        return None

    @functools.cached_property
    def _proposer(self) -> tuple[np.ndarray, np.ndarray, Any]:
        signal, label, _ = self._drawn(self._rows, _PROPOSING)
        return signal, label, _forest(_described(signal, self._schema), label)

    def _tried(self, first: int, second: int, change: Change, changes_both: bool) -> Lookalikes | None:
        pair = self._rows[np.isin(self._windows.label[self._rows], [first, second])]
        signal, label, subject = self._drawn(pair, _TRYING)
        first_half = _halves(label, subject)
        if first_half.all():
            return None
        plain, is_changed = _described(signal, self._schema), changes_both | (label == first)
        changed = plain.copy()
        changed[is_changed] = _described(change(signal[is_changed]), self._schema)
        before, after = (_mistaken(features, label, first_half) for features in (plain, changed))
        either = (before + after) / 2
        standard_error = np.sqrt(2 * either * (1 - either) / len(label))
        if after - before < max(_LEAST_RISE, _LEAST_SIGNIFICANCE * standard_error):
            return None
        return Lookalikes(self._schema.classes[first], self._schema.classes[second], before, after)

    def _drawn(self, rows: np.ndarray, a_class: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        label, subject = self._windows.label, self._windows.subject
        rows = rows[balanced_rows(label[rows], subject[rows], a_class, self._random)]
        return take(self._windows.signal, rows), label[rows], subject[rows]


def _halves(label: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Marks every second person's windows. Of a class that this would not divide, it marks the earlier half."""
    first = np.unique(subject, return_inverse=True)[1] % 2 == 0
    for own in (np.flatnonzero(label == each) for each in np.unique(label)):
        if first[own].all() or not first[own].any():
            first[own] = np.arange(len(own)) < len(own) / 2
    return first


def _mistaken(features: np.ndarray, label: np.ndarray, first_half: np.ndarray) -> float:
    """Returns the share of windows that a forest of the other half gets wrong."""
    wrong = (
        _forest(features[half], label[half]).predict(features[~half]) != label[~half]
        for half in (first_half, ~first_half)
    )
    return sum(map(np.count_nonzero, wrong)) / len(label)


def _forest(features: np.ndarray, label: np.ndarray) -> Any:
    from sklearn.ensemble import ExtraTreesClassifier  # Takes a second to import.

    return ExtraTreesClassifier(_TREES, random_state=0).fit(features, label)


def _described(signal: np.ndarray, schema: Schema) -> np.ndarray:
    """Adds to the forest's usual features those that show which way a movement goes, and which way it turns."""
    centred = signal - signal.mean(axis=1, keepdims=True)
    rate, total = np.gradient(centred, axis=1), np.cumsum(centred, axis=1)
    level, rate, total = (_standardised(each) for each in (centred, rate, total))
    parts = [handcrafted(signal, schema), (rate**3).mean(axis=1), (total**3).mean(axis=1)]
    parts.append(dct(level, axis=1, norm="ortho")[:, 1 : 1 + _COURSE_TERMS].reshape(len(signal), -1))
    for channels, _ in positions(schema):
        first, second = np.triu_indices(len(channels), 1)
        parts.append(
            (level[..., channels].swapaxes(1, 2) @ total[..., channels])[:, first, second] / schema.window
        )
    return np.concatenate(parts, axis=1)


def _standardised(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + 1e-6)
