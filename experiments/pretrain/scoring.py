"""Scores a model's answers in each dataset's own terms, and calibrates them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from sklearn.metrics import f1_score, roc_auc_score

import harjax

from .activities import AMBIGUOUS, CLASSES, MOVING, SCORED, activities_of, movement

THRESHOLDS = (0.4, 0.5, 0.7)
CONFIDENCE_BINS = 10


class Predictions(NamedTuple):
    """A model's answers on windows. `truth` is a key of SCORED, or `other` for any other movement."""

    truth: np.ndarray
    probabilities: np.ndarray
    subject: np.ndarray
    position: np.ndarray

    def where(self, rows: np.ndarray) -> "Predictions":
        return Predictions(*(column[rows] for column in self))

    def known(self) -> "Predictions":
        return self.where(self.truth != "other")

    def at(self, temperature: float) -> "Predictions":
        logits = np.log(np.maximum(self.probabilities, 1e-30), dtype=np.float64)
        return self._replace(probabilities=softmax(logits / temperature, axis=1))

    def in_its_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns names and their probabilities. Where stairs have no direction, the two are one class."""
        if "stairs" not in self.truth:
            return np.array(CLASSES), self.probabilities
        stairs = np.isin(CLASSES, SCORED["stairs"].labels)
        joined = np.column_stack([self.probabilities[:, ~stairs], self.probabilities[:, stairs].sum(axis=1)])
        return np.append(np.array(CLASSES)[~stairs], "stairs"), joined


def predicted(
    folder: Path, parts: Sequence[harjax.Windows], form: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Predictions:
    """Runs a model on every window of the classes, and on those of other activities in which the device moves.

    The model gets each window in that `form`.
    """
    signal = np.concatenate([windows.signal for windows in parts])
    activity = np.concatenate([activities_of(windows) for windows in parts])
    truth = np.select(
        [np.isin(activity, group.activities) for group in SCORED.values()], list(SCORED), "other"
    )
    kept = (truth != "other") | ((movement(signal) > MOVING) & ~np.isin(activity, AMBIGUOUS))
    subject = np.concatenate([windows.subject for windows in parts])
    position = np.concatenate([windows.position for windows in parts])
    probabilities = harjax.load(folder).probabilities(form(signal[kept]))
    return Predictions(truth[kept], probabilities, subject[kept], position[kept])


def f1_by_class(predictions: Predictions) -> dict[str, float]:
    """Scores the classes that occur, in %. Naming any other is a miss for the true one."""
    known = predictions.known()
    names, probabilities = known.in_its_terms()
    present = [name for name in SCORED if name in known.truth]
    scores = f1_score(known.truth, names[probabilities.argmax(axis=1)], labels=present, average=None)
    return dict(zip(present, 100 * scores, strict=True))


def best_temperature(runs: Sequence[Predictions]) -> float:
    """Returns the temperature under which the labels are likeliest, with equal weight for each run."""
    known = [each.known() for each in runs]

    def loss(predictions: Predictions) -> float:
        names, probabilities = predictions.in_its_terms()
        return -np.log(probabilities[predictions.truth[:, None] == names]).mean()

    return float(minimize_scalar(lambda t: sum(loss(each.at(t)) for each in known), bounds=(0.2, 5)).x)


def calibration_error(predictions: Predictions) -> float:
    """Returns the expected gap between confidence and accuracy, in points, over equal bins of confidence."""
    known = predictions.known()
    names, probabilities = known.in_its_terms()
    confidence, right = probabilities.max(axis=1), names[probabilities.argmax(axis=1)] == known.truth
    bins = np.minimum(confidence * CONFIDENCE_BINS, CONFIDENCE_BINS - 1).astype(int)
    return 100 * np.abs(np.bincount(bins, confidence - right)).sum() / len(right)


def summary(raw: Predictions, temperature: float) -> dict[str, dict[str, float]]:
    """Returns the cells of each table for one model's answers."""
    calibrated, f1 = raw.at(temperature), f1_by_class(raw)
    confidence, other = calibrated.probabilities.max(axis=1), raw.truth == "other"
    unlabelled = {}
    if other.any():
        gait = ~other & (raw.truth != "still")
        unlabelled["AUROC"] = 100 * roc_auc_score(gait[gait | other], confidence[gait | other])
        for threshold in THRESHOLDS:
            unlabelled[f"other, {threshold}"] = 100 * np.mean(confidence[other] < threshold)
            unlabelled[f"gaits, {threshold}"] = 100 * np.mean(confidence[gait] < threshold)
    return {
        "macro_f1": {"macro F1": fmean(f1.values()), **f1},
        "calibration": {"before": calibration_error(raw), "after": calibration_error(calibrated)},
        "unlabelled": unlabelled,
    }
