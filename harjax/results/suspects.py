"""Finds likely faults in a study: people who wore the device another way, and recordings with a wrong label."""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from datasets_builders.signals.channels import by_position
from harjax.data.drawing import random_rows
from harjax.data.rows import take
from harjax.results.metrics import Predictions

_MAX_WINDOWS, _CHUNKS, _MAX_REFERENCE_PEOPLE = 20_000, 20, 100
_MIN_DEGREES = 60
_MIN_EVIDENCE = 4.5


class TurnedDevice(NamedTuple):
    degrees: float
    subject: str
    position: str


def find_turned_devices(windows: Windows) -> list[TurnedDevice]:
    """Lists the people whose gravity points another way than other people's, farthest first. It needs no model."""
    if not windows.schema.gravity:
        return []
    rows = random_rows(np.flatnonzero(windows.label >= 0), _MAX_WINDOWS, np.random.default_rng(0))
    chunks = np.array_split(rows, min(_CHUNKS, len(rows)))
    totals = np.concatenate([take(windows.signal, chunk).sum(axis=1) for chunk in chunks])
    subjects, person = np.unique(windows.subject[rows], return_inverse=True)
    positions = np.full(len(rows), "") if windows.position is None else windows.position[rows]
    turned = []
    for position in np.unique(positions):
        sums = np.zeros((len(subjects), len(windows.schema.classes), totals.shape[1]))
        np.add.at(sums, (person, windows.label[rows]), totals * (positions == position)[:, None])
        for device, channels in by_position(windows.schema.channels).items():
            axes = [index for name, index in channels.items() if name in ("acc_x", "acc_y", "acc_z")]
            if len(axes) == 3:
                turned += [
                    TurnedDevice(degrees, subject, device or position)
                    for subject, degrees in zip(subjects, _degrees_from_others(sums[..., axes]), strict=True)
                    if degrees > _MIN_DEGREES
                ]
    return sorted(turned, reverse=True)


def _degrees_from_others(gravity: np.ndarray) -> np.ndarray:
    """Takes [people, classes, 3], and returns each person's median angle to the nearest tenth of the other people.

    The median is over the classes that the person and at least two others have. With no such class it is NaN.
    """
    with warnings.catch_warnings(action="ignore"):  # NumPy warns of each class that a person lacks.
        unit = gravity / np.linalg.norm(gravity, axis=2, keepdims=True)
        unit[:, gravity.any(axis=2).sum(axis=0) < 3] = np.nan
        cosines = np.einsum("pcx,qcx->cpq", unit, unit[:_MAX_REFERENCE_PEOPLE])
        np.einsum("cpp->cp", cosines[:, :_MAX_REFERENCE_PEOPLE])[:] = np.nan  # Each person with themselves.
        return np.degrees(np.arccos(np.nanmedian(np.nanquantile(cosines, 0.9, axis=2), axis=0).clip(-1, 1)))


def find_wrong_labels(predictions: Predictions, recording: np.ndarray) -> dict[int, bool]:
    """Returns the recordings that look mislabelled, likeliest first, and whether each looks swapped with another.

    `recording` numbers the windows that share a recording and a label. A recording is a candidate if over half of
    its n windows, a share s, are predicted as one other class. Its evidence is -s * ln(r) * n / (n + 2), where r is
    how often the label's other windows get that class. So a mistake that is made for everyone counts for little.
    If a person has two candidates with opposite mistakes, their evidence is added.
    """
    classes = len(predictions.classes)
    numbers, first, index = np.unique(recording, return_index=True, return_inverse=True)
    label, subject = predictions.label[first], predictions.subject[first]
    votes = np.zeros((len(first), classes))
    np.add.at(votes, (index, predictions.predicted), 1)
    others = (np.eye(classes)[label].T @ votes)[label] - votes + 1
    size, rival = votes.sum(axis=1), votes.argmax(axis=1)
    rate = others[range(len(first)), rival] / others.sum(axis=1)
    evidence = -np.log(rate) * votes.max(axis=1) / (size + 2)
    candidates = np.flatnonzero((rival != label) & (votes.max(axis=1) > size / 2))
    # Sorted, so that the strongest recording with each mistake is the one that stays.
    strongest = {(subject[i], label[i], rival[i]): evidence[i] for i in sorted(candidates, key=evidence.item)}
    opposite = {i: strongest.get((subject[i], rival[i], label[i]), 0) for i in candidates}
    ranked = Counter({i: evidence[i] + opposite[i] for i in candidates}).most_common()
    return {numbers[i]: opposite[i] > 0 for i, total in ranked if total >= _MIN_EVIDENCE}
