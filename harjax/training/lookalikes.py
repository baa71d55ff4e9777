"""Finds out whether mirroring or rotation makes two classes alike, as mirroring does a swipe left and a swipe right.

A small forest proposes pairs: classes whose augmented windows it mistakes for each other. Each pair is then
cross-validated without the augmentation and with it, and the two error rates are compared.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.spatial.transform import Rotation
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import normalize

from datasets_builders.schema import Windows
from harjax.data.augmentation import mirror_signs, vector_axes
from harjax.data.drawing import balanced_rows
from harjax.data.rows import take
from harjax.features.channels import positions
from harjax.features.handcrafted import handcrafted
from harjax.features.rotation import has_orientation

Transform = Callable[[np.ndarray], np.ndarray]

# Windows a class, to propose pairs and to cross-validate one.
_PROPOSAL_WINDOWS, _PAIR_WINDOWS = 30, 200
_TREES, _MOST_PAIRS, _LEAST_CONFUSION = 30, 3, 0.1
# Two classes are alike if their error rate rises by this much, and by this many standard errors.
_LEAST_RISE, _LEAST_SIGNIFICANCE = 0.15, 3.0
_DCT_TERMS = 6


class Lookalikes(NamedTuple):
    """Two classes, and the error rate of telling them apart, without the augmentation and with it."""

    first: str
    second: str
    before: float
    after: float


class Probe:
    """Tries augmentations on the labelled `rows` of the training subjects."""

    def __init__(self, windows: Windows, rows: np.ndarray) -> None:
        self._windows, self._rows, self._schema = windows, rows, windows.schema
        self._random = np.random.default_rng(0)
        self._signal, self._label = self._sample(rows, _PROPOSAL_WINDOWS)
        self._forest = ExtraTreesClassifier(_TREES, random_state=0).fit(
            self._features(self._signal), self._label
        )

    def under_mirroring(self) -> Lookalikes | None:
        """Returns two classes of which one is the other's mirror image, if there are any."""
        signs = np.ones((3, len(self._schema.channels)), np.float32)
        for channels, schema in positions(self._schema):
            signs[:, channels] = 1 if has_orientation(schema) else mirror_signs(schema)[:3]
        return self._search([functools.partial(np.multiply, mirror) for mirror in signs], both_classes=False)

    def under_rotation(self, degrees: float) -> Lookalikes | None:
        """Returns two classes that rotations of up to so many degrees make alike, if there are any."""

        def rotate(signal: np.ndarray) -> np.ndarray:
            signal = signal.copy()
            for channels, schema in positions(self._schema):
                directions = normalize(self._random.normal(size=(len(signal), 3)))
                turns = Rotation.from_rotvec(
                    directions * self._random.uniform(0, degrees, (len(signal), 1)), degrees=True
                )
                for axes in vector_axes(schema):
                    signal[..., np.take(channels, axes)] @= turns.as_matrix()
            return signal

        return self._search([rotate], both_classes=True)

    def _search(self, transforms: list[Transform], both_classes: bool) -> Lookalikes | None:
        """Cross-validates the pairs that are most confused. A transform applies to both classes, or to the first."""
        classes, scores = self._schema.classes, []
        for transform in transforms:
            predicted = self._forest.predict(self._features(transform(self._signal)))
            confusion = confusion_matrix(self._label, predicted, labels=range(len(classes)), normalize="true")
            scores.append(np.triu(np.sqrt(confusion * confusion.T), 1))
        for index in np.argsort(scores, axis=None)[::-1][:_MOST_PAIRS]:
            which, first, second = np.unravel_index(index, np.shape(scores))
            if scores[which][first, second] < _LEAST_CONFUSION:
                break
            pair = self._rows[np.isin(self._windows.label[self._rows], [first, second])]
            signal, label = self._sample(pair, _PAIR_WINDOWS)
            if np.unique_counts(label).counts.min() < 2:
                continue
            features, changed = self._features(signal), both_classes | (label == first)
            before = self._error_rate(features, label)
            features[changed] = self._features(transforms[which](signal[changed]))
            after = self._error_rate(features, label)
            pooled = (before + after) / 2
            standard_error = np.sqrt(2 * pooled * (1 - pooled) / len(label))
            if after - before >= max(_LEAST_RISE, _LEAST_SIGNIFICANCE * standard_error):
                return Lookalikes(classes[first], classes[second], before, after)
        return None

    def _sample(self, rows: np.ndarray, a_class: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the signal and the labels of up to `a_class` windows of each class, sorted by subject."""
        label, subject = self._windows.label, self._windows.subject
        rows = rows[balanced_rows(label[rows], subject[rows], a_class, self._random)]
        rows = rows[np.argsort(subject[rows], kind="stable")]
        return take(self._windows.signal, rows), label[rows]

    def _error_rate(self, features: np.ndarray, label: np.ndarray) -> float:
        """The two folds are the halves of each class, which have at most one subject in common."""
        return np.mean(cross_val_predict(self._forest, features, label, cv=2) != label)

    def _features(self, signal: np.ndarray) -> np.ndarray:
        """Adds to the forest's usual features those that show which way a movement goes, and which way it turns."""
        level = _standardised(signal)
        rate, total = _standardised(np.gradient(level, axis=1)), _standardised(level.cumsum(axis=1))
        parts = [
            handcrafted(signal, self._schema),
            (rate**3).mean(axis=1),
            (total**3).mean(axis=1),
            dct(level, axis=1, norm="ortho")[:, 1 : 1 + _DCT_TERMS].reshape(len(signal), -1),
        ]
        for channels, _ in positions(self._schema):
            areas = level[..., channels].mT @ total[..., channels]
            parts.append(areas[:, *np.triu_indices(len(channels), 1)])
        return np.hstack(parts)


def _standardised(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + 1e-6)
