"""Guesses labels, for `--pseudo_labels` and `--unlabelled`.

A model predicts each window. The predictions are smoothed over a subject's neighbouring windows, so that the many
that are right outvote the few that are wrong, and the most confident are kept.
"""

import math

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.neighbours import Neighbours
from harjax.inference.prediction import over_rows
from harjax.inference.trained_model import Model

_NEIGHBOURS = 7
# In label propagation, the share of a window's probabilities that comes from its neighbours.
_TRUST = 0.8
_SPREADING_ROUNDS, _BALANCING_ROUNDS = 60, 20


def guess(
    model: Model,
    windows: Windows,
    rows: np.ndarray,
    known: np.ndarray,
    *,
    share: float = 1.0,
    balance: bool = False,
) -> np.ndarray:
    """Returns a label for each of the `rows`, or -1. Only the classes of the `known` rows are guessed.

    Args:
        model: The model that predicts.
        windows: The data.
        rows: The rows to label.
        known: The rows that have labels.
        share: The share of each subject's windows of each class that gets a label.
        balance: Whether to assume that each subject has the classes in the same proportions as the known rows.
    """
    predicted = over_rows(model.probabilities, windows, rows).astype(np.float64)
    labels, classes = np.full(len(rows), -1, np.int32), predicted.shape[1]
    shares = np.bincount(windows.label[known], minlength=classes) / len(known)
    for subject in np.unique(windows.subject[rows]):
        chosen = windows.subject[rows] == subject
        start = np.where(shares > 0, predicted[chosen] + 1e-30, 0)
        smoothed = Neighbours(windows, rows[chosen]).smoothed(start / start.sum(axis=1, keepdims=True))
        labels[chosen] = surest(balanced(smoothed, shares) if balance else smoothed, share)
    return labels


def propagate(keys: np.ndarray, probabilities: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Spreads probabilities among windows with similar keys (Zhou and others 2004). Those of `known` windows stay."""
    # scikit-learn takes a second to import, and most updates do without it.
    from sklearn.neighbors import kneighbors_graph
    from sklearn.preprocessing import normalize

    links = kneighbors_graph(keys, min(_NEIGHBOURS, len(keys) - 1))
    links, trust = normalize(links + links.T, "l1"), np.where(known, 0, _TRUST)[:, None]
    spread = probabilities
    for _ in range(_SPREADING_ROUNDS):
        spread = trust * (links @ spread) + (1 - trust) * probabilities
    return spread


def balanced(probabilities: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Scales each class's probabilities until their mean over the windows is its share, by Sinkhorn's iteration."""
    for _ in range(_BALANCING_ROUNDS):
        probabilities = probabilities * shares / np.maximum(probabilities.mean(axis=0), 1e-12)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


def surest(probabilities: np.ndarray, share: float) -> np.ndarray:
    """Returns the likeliest class for the most confident `share` of each class's windows, and -1 for the others.

    One threshold for all would keep only the classes and people that the model already gets right.
    """
    labels = probabilities.argmax(axis=1)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        by_confidence = rows[np.argsort(-probabilities[rows, label], kind="stable")]
        labels[by_confidence[math.ceil(round(share * len(rows), 6)) :]] = -1
    return labels
