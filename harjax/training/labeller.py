"""Guesses labels, for `--pseudo_labels` and `--unlabelled`.

A model answers for each window, the answers spread among a person's neighbouring windows, so that the many that are
right outvote the few that are wrong, and the surest are kept.
"""

import math

import numpy as np
import scipy.sparse

from datasets_builders.schema import Windows
from harjax.data.neighbours import Neighbours
from harjax.data.rows import take
from harjax.inference.prediction import over_rows
from harjax.inference.trained_model import Model
from harjax.models.exemplars import keys_of

_NEIGHBOURS = 7
# The share of a window's belief that comes from those like it.
_TRUST = 0.8
_SPREADING_ROUNDS, _BALANCING_ROUNDS = 60, 20
# Within one wearing the tilt of the device says much more than it does between wearings.
_TILT_WEIGHT = 0.2


def guess(
    model: Model,
    windows: Windows,
    rows: np.ndarray,
    known: np.ndarray,
    *,
    by_likeness: bool = False,
    share: float = 1.0,
    balance: bool = False,
) -> np.ndarray:
    """Returns a label for the surest `share` of each person's each class among `rows`, and -1 for the others.

    Only the labels of the `known` rows are read. Neighbours are those in time, and the classes those of the known
    rows. Or `by_likeness`, they are the windows that are most alike, known ones included. With `balance`, each person
    does the classes in the known shares.
    """
    beliefs = over_rows(model.probabilities, windows, rows).astype(np.float64)
    labels = np.full(len(rows), -1, np.int32)
    shares = np.bincount(windows.label[known], minlength=beliefs.shape[1]) / len(known)
    for person in np.unique(windows.subject[rows]):
        own = windows.subject[rows] == person
        if by_likeness:
            shots = known[windows.subject[known] == person]
            spread = _among_like(model, windows, rows[own], beliefs[own], shots)
        else:
            taught = np.where(shares > 0, beliefs[own] + 1e-30, 0)
            spread = Neighbours(windows, rows[own]).smoothed(taught / taught.sum(axis=1, keepdims=True))
        labels[own] = surest(balanced(spread, shares) if balance else spread, share)
    return labels


def _among_like(
    model: Model, windows: Windows, rows: np.ndarray, beliefs: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    both = np.concatenate([shots, rows])
    signal, length = take(windows.signal, both), None if windows.length is None else windows.length[both]
    keys = np.asarray(keys_of(model.embed(signal, length), signal, length, windows.schema, _TILT_WEIGHT))
    beliefs = np.concatenate([np.eye(beliefs.shape[1])[windows.label[shots]], beliefs])
    return propagate(keys, beliefs, np.arange(len(both)) < len(shots))[len(shots) :]


def propagate(keys: np.ndarray, beliefs: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Returns the class probabilities after they have spread (Zhou and others 2004). Those of `known` windows stay."""
    from sklearn.neighbors import kneighbors_graph  # Takes a second to import, and most updates do without.

    links = kneighbors_graph(keys, min(_NEIGHBOURS, len(keys) - 1))
    links = links + links.T
    trust = np.where(known, 0, _TRUST)
    from_neighbours = scipy.sparse.diags(trust / np.asarray(links.sum(axis=1)).ravel()) @ links
    spread = beliefs
    for _ in range(_SPREADING_ROUNDS):
        spread = from_neighbours @ spread + (1 - trust)[:, None] * beliefs
    return spread


def balanced(probabilities: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Scales each class's probabilities until their mean over the windows is its share, by Sinkhorn's iteration."""
    for _ in range(_BALANCING_ROUNDS):
        probabilities = probabilities * shares / np.maximum(probabilities.mean(axis=0), 1e-12)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


def surest(probabilities: np.ndarray, share: float) -> np.ndarray:
    """Returns the likeliest class of the surest `share` of each class's windows, and -1 for the others.

    One threshold for all would keep only the classes and people that the model already gets right.
    """
    labels = probabilities.argmax(axis=1)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        by_confidence = own[np.argsort(-probabilities[own, label], kind="stable")]
        labels[by_confidence[math.ceil(round(share * len(own), 6)) :]] = -1
    return labels
