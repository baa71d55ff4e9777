"""Finds the stretches that a model takes for another class throughout, although it seldom makes that mistake."""

from typing import NamedTuple

import numpy as np

from harjax.results.metrics import Predictions
from harjax.results.stretches import Stretches, Where

_LEAST_SHARE, _LEAST_WINDOWS = 0.7, 2
# A model that gets less of a class right elsewhere is in no position to doubt a label.
_LEAST_RECALL = 0.5
# A stretch of this many windows is half as telling as a long one.
_HALF_TELLING_WINDOWS = 2


class Mislabelled(NamedTuple):
    """`share` of a stretch is `taken_for` another class, as is the `usual` share of its class elsewhere.

    It is `swapped` if one of the same person's has the opposite fault.
    """

    where: Where
    taken_for: str
    share: float
    usual: float
    swapped: bool


def suspects(
    predictions: Predictions, stretches: Stretches, excused: np.ndarray, most: int
) -> list[Mislabelled]:
    """Lists the likeliest first. The mistakes in stretches that are `excused` have another cause."""
    each, classes = np.arange(len(stretches)), np.arange(len(predictions.classes))
    label, size = stretches.label, stretches.size
    votes = stretches.sums(predictions.predicted[:, None] == classes)
    rival = np.where(label[:, None] == classes, -1, votes).argmax(axis=1)
    share = votes[each, rival] / size

    confusion = np.stack([votes[(label == own) & ~excused].sum(axis=0) for own in classes])
    elsewhere = confusion[label] - votes
    count = np.maximum(elsewhere.sum(axis=1), 1)
    usual, missed = elsewhere[each, rival] / count, (elsewhere.sum(axis=1) - elsewhere[each, label]) / count
    doubted = (share >= _LEAST_SHARE) & (size >= _LEAST_WINDOWS) & (1 - missed >= _LEAST_RECALL) & ~excused

    faults = list(zip(stretches.person.tolist(), label.tolist(), rival.tolist(), strict=True))
    found = {faults[own] for own in np.flatnonzero(doubted)}
    swapped = np.array([(person, given, true) in found for person, true, given in faults])

    probabilities = stretches.sums(predictions.probabilities) / size[:, None]
    margin = probabilities[each, rival] - probabilities[each, label]
    # Mistakes say less of someone whom the model gets wrong anyway.
    undoubted = np.bincount(stretches.person, votes[each, label]) / np.bincount(stretches.person, size)
    evidence = margin * (1 - usual) * size / (size + _HALF_TELLING_WINDOWS)
    evidence *= (1 + undoubted[stretches.person]) * (1 + swapped)
    return [
        Mislabelled(
            stretches.where(own),
            predictions.classes[rival[own]],
            float(share[own]),
            float(usual[own]),
            bool(swapped[own]),
        )
        for own in each[doubted][np.argsort(-evidence[doubted], kind="stable")][:most]
    ]
