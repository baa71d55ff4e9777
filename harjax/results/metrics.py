"""Scores of predictions."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.origins import origins, starts_s
from harjax.data.record import Record
from harjax.data.splits import in_natural_order
from harjax.results import measures, verdicts


def places(row: np.ndarray, recording: np.ndarray, start_s: np.ndarray, file: np.ndarray) -> np.ndarray:
    """Makes one column with these fields. `file` is empty unless it is a user's own."""
    fields = {"row": row, "recording": recording, "start_s": start_s, "file": file}
    column = np.empty(len(row), [(name, values.dtype) for name, values in fields.items()])
    for name, values in fields.items():
        column[name] = values
    return column


def places_of(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Returns the `places` of some rows."""
    file = np.full(len(rows), "") if windows.file is None else windows.file[rows]
    return places(rows, windows.recording[rows], starts_s(windows)[rows].round(3), file)


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """Class probabilities of some windows, beside the truth and what the model's record says of each.

    `place` says where each is from, as `places_of` gives it.
    """

    classes: Sequence[str]
    subject: np.ndarray
    label: np.ndarray
    probabilities: np.ndarray
    finding: np.ndarray
    place: np.ndarray

    @classmethod
    def of_rows(
        cls, windows: Windows, rows: np.ndarray, probabilities: np.ndarray, record: Record
    ) -> "Predictions":
        """Takes what a model with that record makes of some rows."""
        finding, place = record.findings(origins(windows)[rows]), places_of(windows, rows)
        return cls(
            windows.schema.classes, windows.subject[rows], windows.label[rows], probabilities, finding, place
        )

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
        return self.subject, self.label, self.probabilities, self.finding, self.place

    @property
    def predicted(self) -> np.ndarray:
        return self.probabilities.argmax(axis=1)

    def by_subject(self) -> dict[str, measures.Tally]:
        """Returns each person's tally."""
        return measures.tallies(self.subject, self.label, self.predicted, len(self.classes))


def score(predictions: Predictions, *, validating: bool = False) -> dict[str, Any] | None:
    """Returns the scores as result.json holds them, or None if there are no windows.

    The confusion matrix has a row for each true class. `validating` says that the score is known to be of validation.
    """
    if not len(predictions.label):
        return None
    confusion = measures.confusion_of(predictions.label, predictions.predicted, len(predictions.classes))
    people = {name: tally[:2].sum(axis=1) for name, tally in predictions.by_subject().items()}
    met = verdicts.met(predictions.subject, predictions.finding, validating)
    return _score_of(predictions.classes, confusion, people, met)


def pooled(results: Sequence[dict[str, Any]], part: str) -> dict[str, Any] | None:
    """Returns the score of a part of several results, as if their predictions had been joined."""
    if not (scores := [result[part] for result in results if result.get(part)]):
        return None
    people: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(2, np.int64))
    for name, own in (item for each in scores for item in each["per_subject"].items()):
        people[name] += [round(own["accuracy"] * own["windows"]), own["windows"]]
    confusion = np.sum([each["confusion_matrix"] for each in scores], axis=0)
    return _score_of(list(scores[0]["per_class"]), confusion, people, verdicts.merged(results, part))


def _score_of(
    classes: Sequence[str], confusion: np.ndarray, people: dict[str, np.ndarray], met: verdicts.Met
) -> dict[str, Any]:
    """`people` has each subject's count of right windows, and of all."""
    tally = measures.tally_of(confusion)
    of_classes = {
        "precision": measures.precisions(tally),
        "recall": measures.recalls(tally),
        "f1": measures.f1_scores(tally),
        "windows": confusion.sum(axis=1),
    }
    return {
        **measures.measured(tally),
        "windows": int(confusion.sum()),
        "per_class": {
            name: {key: values[index].item() for key, values in of_classes.items()}
            for index, name in enumerate(classes)
        },
        "per_subject": {
            name: {"accuracy": float(people[name][0] / people[name][1]), "windows": int(people[name][1])}
            for name in in_natural_order(people)
        },
        "confusion_matrix": confusion.tolist(),
        "met": met,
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
