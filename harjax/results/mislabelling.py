"""Finds the stretches whose predictions are those of another class than their label.

A mistake that the model makes for everyone says nothing of a label. So a stretch's answers are weighed by how often
other people's windows of each class get them: a likelihood ratio, with the confusion matrix as the likelihood.
"""

from typing import NamedTuple

import numpy as np

from harjax.results.metrics import Predictions
from harjax.results.stretches import Stretches, Where

_MOST_ACCURACY, _LEAST_WINDOWS = 0.3, 2
# How many times as likely a typical answer must be under the other class.
_LEAST_RATIO = 8
# A stretch of this many windows is half as telling as a long one.
_HALF_TELLING_WINDOWS = 2
# Windows that are added to each class's row of the confusion matrix, so that no answer is impossible.
_PRIOR_RIGHT, _PRIOR_WRONG = 2, 0.1


class Mislabelled(NamedTuple):
    """A stretch that `resembles` another class, with its accuracy and the `usual` one of its label.

    It is `swapped` if one of the same person's has the opposite fault.
    """

    where: Where
    resembles: str
    accuracy: float
    usual: float
    swapped: bool


def suspects(
    predictions: Predictions, stretches: Stretches, excused: np.ndarray, most: int
) -> list[Mislabelled]:
    """Lists the likeliest first. The mistakes in stretches that are `excused` have another cause."""
    each, label, size = np.arange(len(stretches)), stretches.label, stretches.size
    votes = stretches.sums(predictions.predicted[:, None] == np.arange(len(predictions.classes)))
    accuracy = votes[each, label] / size
    wrong = (accuracy <= _MOST_ACCURACY) & (size >= _LEAST_WINDOWS) & ~excused
    likelihoods, usual = _under_each_class(votes, stretches, excused, wrong)
    rival = likelihoods.argmax(axis=1)
    log_ratio = likelihoods[each, rival] - likelihoods[each, label]
    doubted = np.flatnonzero(log_ratio >= np.log(_LEAST_RATIO))

    faults = [(stretches.person[own], label[own], rival[own]) for own in doubted]
    opposites = {(person, resembled, given) for person, given, resembled in faults}
    swapped = np.array([fault in opposites for fault in faults], bool)
    evidence = (log_ratio * size / (size + _HALF_TELLING_WINDOWS))[doubted] * (1 + swapped)
    order = np.argsort(-evidence, kind="stable")[:most]
    return [
        Mislabelled(
            stretches.where(own), predictions.classes[rival[own]], accuracy[own], usual[own], bool(paired)
        )
        for own, paired in zip(doubted[order], swapped[order], strict=True)
    ]


def _under_each_class(
    votes: np.ndarray, stretches: Stretches, excused: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean log likelihood of the wanted stretches' answers under each class, and their label's recall.

    Both go by other people's answers, or where there is only one person, by their other stretches.
    """
    classes = votes.shape[1]
    prior = np.where(np.eye(classes), _PRIOR_RIGHT, _PRIOR_WRONG)

    def confusion(rows: np.ndarray) -> np.ndarray:
        counts = np.zeros((classes, classes))
        np.add.at(counts, stretches.label[rows], votes[rows])
        return counts

    whole, owner = (
        confusion(~excused),
        stretches.person if stretches.person.any() else np.arange(len(stretches)),
    )
    likelihoods, usual = np.zeros(votes.shape), np.zeros(len(votes))
    for each in np.unique(owner[wanted]):
        counts, own = whole - confusion(owner == each) + prior, (owner == each) & wanted
        shares = counts / counts.sum(axis=1, keepdims=True)
        likelihoods[own] = votes[own] @ np.log(shares).T / stretches.size[own, None]
        usual[own] = shares.diagonal()[stretches.label[own]]
    return likelihoods, usual
