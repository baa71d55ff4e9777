"""The metrics that can select an epoch or a trial, all computed from the same counts."""

from collections.abc import Callable

import numpy as np

# [..., 3, classes]: for each class, its true positives, its true windows and its predicted windows.
Tally = np.ndarray


def tally_of(confusion: np.ndarray) -> Tally:
    """Takes confusion matrices, [..., true class, predicted class]."""
    return np.stack(
        [np.einsum(axes, confusion) for axes in ("...tt->...t", "...tp->...t", "...tp->...p")], -2
    )


def confusion_of(label: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Counts the windows of each true class, by their predicted class."""
    return np.bincount(label * classes + predicted, minlength=classes**2).reshape(classes, classes)


def tallies(group: np.ndarray, label: np.ndarray, predicted: np.ndarray, classes: int) -> dict[str, Tally]:
    """Returns the tally of each group, such as each subject."""
    names, index = np.unique(group, return_inverse=True)
    confusions = np.zeros((len(names), classes, classes), int)
    np.add.at(confusions, (index, label, predicted), 1)
    return dict(zip(names.tolist(), tally_of(confusions), strict=True))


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
    """A class that the data lacks always scores zero, so it needs leaving out of the count alone."""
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
