"""Scores of predictions."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.origins import origins
from harjax.data.record import Record
from harjax.data.splits import in_natural_order
from harjax.results import verdicts


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """Class probabilities of some windows, beside the truth and what the model's record says of each."""

    classes: Sequence[str]
    subject: np.ndarray
    label: np.ndarray
    probabilities: np.ndarray
    finding: np.ndarray

    @classmethod
    def of_rows(
        cls, windows: Windows, rows: np.ndarray, probabilities: np.ndarray, record: Record
    ) -> "Predictions":
        """Takes what a model with that record makes of some rows."""
        finding = record.findings(origins(windows)[rows])
        return cls(windows.schema.classes, windows.subject[rows], windows.label[rows], probabilities, finding)

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        """Lays several predictions over the same classes end to end."""
        return cls(
            parts[0].classes, *map(np.concatenate, zip(*(part._columns() for part in parts), strict=True))
        )

    def of(self, rows: np.ndarray) -> "Predictions":
        """Returns some of the windows."""
        return Predictions(self.classes, *(column[rows] for column in self._columns()))

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.subject, self.label, self.probabilities, self.finding

    @property
    def predicted(self) -> np.ndarray:
        return self.probabilities.argmax(axis=1)


def score(predictions: Predictions, *, validating: bool = False) -> dict[str, Any] | None:
    """Returns the scores as result.json holds them, or None if there are no windows.

    The confusion matrix has a row for each true class. Macro F1 averages over the classes that occur
    or are predicted, as scikit-learn's does. `validating` says that the score is known to be of validation.
    """
    if not len(predictions.label):
        return None
    label, predicted, count = predictions.label, predictions.predicted, len(predictions.classes)
    confusion = np.bincount(label * count + predicted, minlength=count * count).reshape(count, count)
    hits, true, claimed = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    f1 = 2 * hits / np.maximum(true + claimed, 1)
    per_subject = {}
    for name in in_natural_order(predictions.subject):
        right = (label == predicted)[predictions.subject == name]
        per_subject[name] = {"accuracy": float(right.mean()), "windows": len(right)}
    return {
        "accuracy": float(hits.sum() / len(label)),
        "macro_f1": float(f1[true + claimed > 0].mean()),
        "windows": len(label),
        "per_class": {
            name: {
                "precision": float(hits[index] / max(claimed[index], 1)),
                "recall": float(hits[index] / max(true[index], 1)),
                "f1": float(f1[index]),
                "windows": int(true[index]),
            }
            for index, name in enumerate(predictions.classes)
        },
        "per_subject": per_subject,
        "confusion_matrix": confusion.tolist(),
        "met": verdicts.met(predictions.subject, predictions.finding, validating),
    }


def collapse_warnings(part: str, predictions: Predictions) -> list[str]:
    """Flags a model that gives one answer to windows of several activities."""
    if len(np.unique(predictions.label)) < 2:
        return []
    share = np.bincount(predictions.predicted) / len(predictions.label)
    commonest = int(share.argmax())
    if share[commonest] < 1 and (share[commonest] < 0.99 or np.mean(predictions.label == commonest) > 0.9):
        return []
    return [
        f"The model predicts one class, {predictions.classes[commonest]}, for {share[commonest]:.0%} of the "
        f"{part} windows. Check the learning rate, and the data's units, rate and gravity."
    ]
