"""Scores of predictions."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.origins import origins, starts_s
from harjax.data.record import Record
from harjax.data.splits import in_natural_order
from harjax.results import measures, verdicts


class ClassScore(TypedDict):
    precision: float
    recall: float
    f1: float
    windows: int


class SubjectScore(TypedDict):
    accuracy: float
    windows: int


class Score(TypedDict):
    """A model's metrics on some windows, as result.json holds them. A row of the matrix is a true class."""

    accuracy: float
    macro_f1: float
    balanced_accuracy: float
    windows: int
    per_class: dict[str, ClassScore]
    per_subject: dict[str, SubjectScore]
    confusion_matrix: list[list[int]]
    met: verdicts.Met


def places(row: Any, recording: Any, start_s: Any, file: Any) -> np.ndarray:
    """Returns a structured array that says where each window is from. `file` is empty unless it is a user's own."""
    columns = [row, recording, start_s, file]
    return np.asarray(np.rec.fromarrays(columns, formats=None, names="row,recording,start_s,file"))


def places_of(windows: Windows, rows: np.ndarray) -> np.ndarray:
    """Returns the `places` of some rows."""
    file = np.full(len(rows), "") if windows.file is None else windows.file[rows]
    return places(rows, windows.recording[rows], starts_s(windows)[rows].round(3), file)


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """Class probabilities of some windows, with their true labels.

    `finding` says whether the model has learned from each window or its person, as a `Finding`.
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
        """Takes a model's probabilities for some rows, and the record of the data that it has learned from."""
        finding, place = record.findings(origins(windows)[rows]), places_of(windows, rows)
        return cls(
            windows.schema.classes, windows.subject[rows], windows.label[rows], probabilities, finding, place
        )

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        """Concatenates predictions that have the same classes."""
        return cls(
            parts[0].classes, *map(np.concatenate, zip(*(part._columns() for part in parts), strict=True))
        )

    def of(self, rows: np.ndarray | list[int]) -> "Predictions":
        """Returns some of the windows."""
        return Predictions(self.classes, *(column[rows] for column in self._columns()))

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.subject, self.label, self.probabilities, self.finding, self.place

    @property
    def predicted(self) -> np.ndarray:
        return self.probabilities.argmax(axis=1)

    @property
    def confidence(self) -> np.ndarray:
        return self.probabilities.max(axis=1)

    def by_subject(self) -> dict[str, measures.Tally]:
        """Returns each person's tally."""
        return measures.tallies(self.subject, self.label, self.predicted, len(self.classes))


def score(predictions: Predictions, *, validating: bool = False) -> Score | None:
    """Scores predictions, or returns None if there are none.

    With `validating`, they are known to be of validation windows, so that fact is not listed in `met`.
    """
    if not len(predictions.label):
        return None
    confusion = measures.confusion_of(predictions.label, predictions.predicted, len(predictions.classes))
    people = {name: tally[:2].sum(axis=1) for name, tally in predictions.by_subject().items()}
    met = verdicts.met(predictions.subject, predictions.finding, validating)
    return _make_score(predictions.classes, confusion, people, met)


def pooled(results: Sequence[dict[str, Any]], part: str) -> Score | None:
    """Returns the score of a part of several results, as if their predictions had been joined."""
    if not (scores := [result[part] for result in results if result.get(part)]):
        return None
    people: dict[str, Any] = collections.defaultdict(int)
    for fold in scores:
        for name, person in fold["per_subject"].items():
            people[name] += np.array([round(person["accuracy"] * person["windows"]), person["windows"]])
    confusion = np.sum([fold["confusion_matrix"] for fold in scores], axis=0)
    return _make_score(scores[0]["per_class"], confusion, people, verdicts.merged(results, part))


def _make_score(
    classes: Sequence[str], confusion: np.ndarray, people: dict[str, np.ndarray], met: verdicts.Met
) -> Score:
    """Makes every `Score`. `people` has each subject's count of right windows, and of all their windows."""
    tally = measures.tally_of(confusion)
    of_classes = measures.precisions(tally), measures.recalls(tally), measures.f1_scores(tally), tally[1]
    return {
        **measures.measured(tally),  # type: ignore[typeddict-item]
        "windows": int(confusion.sum()),
        "per_class": {
            name: ClassScore(precision=precision, recall=recall, f1=f1, windows=windows)
            for name, precision, recall, f1, windows in zip(
                classes, *map(np.ndarray.tolist, of_classes), strict=True
            )
        },
        "per_subject": {
            name: {"accuracy": float(np.divide(*people[name])), "windows": int(people[name][1])}
            for name in in_natural_order(people)
        },
        "confusion_matrix": confusion.tolist(),
        "met": met,
    }


def collapse_warnings(part: str, predictions: Predictions) -> list[str]:
    """Warns of a model that predicts one class for windows of several activities."""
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
