"""The measures that can choose an epoch or a trial, all from the same counts."""

from collections.abc import Callable
from typing import Any

import numpy as np

# [..., 3, classes]: each class's windows that were predicted right, that have it, and that were given it.
Tally = np.ndarray


def tally_of(confusion: Any) -> Tally:
    """Takes a confusion matrix with a row for each true class."""
    confusion = np.asarray(confusion)
    return np.stack([np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)])


def confusion_of(label: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts the windows of each true class, by the class that they were given."""
    return np.bincount(label * classes + predicted, minlength=classes**2).reshape(classes, classes)


def tallies(group: np.ndarray, label: np.ndarray, predicted: np.ndarray, classes: int) -> dict[str, Tally]:
    """Returns the tally of each group, such as each subject."""
    names, index = np.unique(group, return_inverse=True)
    truths, claims = index * classes + label, index * classes + predicted
    counts = [
        np.bincount(cells, minlength=len(names) * classes)
        for cells in (truths[label == predicted], truths, claims)
    ]
    return dict(zip(names.tolist(), np.reshape(counts, (3, len(names), classes)).swapaxes(0, 1), strict=True))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, 1)


def recalls(tally: Tally) -> np.ndarray:
    return _share(tally[..., 0, :], tally[..., 1, :])


def precisions(tally: Tally) -> np.ndarray:
    return _share(tally[..., 0, :], tally[..., 2, :])


def f1_scores(tally: Tally) -> np.ndarray:
    return _share(2 * tally[..., 0, :], tally[..., 1:, :].sum(axis=-2))


def accuracy(tally: Tally) -> np.ndarray:
    return _share(tally[..., 0, :].sum(axis=-1), tally[..., 1, :].sum(axis=-1))


def _mean_over_true_classes(scores: np.ndarray, tally: Tally) -> np.ndarray:
    """A class that the data lacks has no right answer, so its score is zero and only the count leaves it out."""
    return _share(scores.sum(axis=-1), np.count_nonzero(tally[..., 1, :], axis=-1))


def macro_f1(tally: Tally) -> np.ndarray:
    """The mean F1 of the classes that the data has. Predicting any other class is a miss for the true one."""
    return _mean_over_true_classes(f1_scores(tally), tally)


def balanced_accuracy(tally: Tally) -> np.ndarray:
    """The mean recall of the classes that the data has."""
    return _mean_over_true_classes(recalls(tally), tally)


MEASURES: dict[str, Callable[[Tally], np.ndarray]] = {
    "accuracy": accuracy,
    "macro_f1": macro_f1,
    "balanced_accuracy": balanced_accuracy,
}
TITLES = {"accuracy": "accuracy", "macro_f1": "macro F1", "balanced_accuracy": "balanced accuracy"}


def measured(tally: Tally) -> dict[str, float]:
    """Returns every measure of one tally."""
    return {name: float(measure(tally)) for name, measure in MEASURES.items()}
