"""The scores and predictions that a sweep's workdir stands for: its best trial's, or its folds' winners', pooled."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from datasets_builders.schema import Windows
from harjax.data.splits import in_natural_order
from harjax.errors import InputError
from harjax.results import metrics, outputs, prediction_files, verdicts
from harjax.results.metrics import Predictions, places_of
from harjax.sweeps import folds
from harjax.sweeps.outcomes import Row
from harjax.sweeps.ranking import PARTS, subjects_met
from harjax.sweeps.request import Request

# What a sweep's result takes over from its best trial's. The last three are a fine-tune's.
_KEYS = (
    "source",
    "window_s",
    "classes",
    "notes",
    "subjects",
    *PARTS,
    "new_subjects",
    "old_subjects",
    "verdict",
)
_NO_POOLED_SCORE = dict.fromkeys([*PARTS, "folds"])


@dataclasses.dataclass
class Headline:
    """Part of a sweep's result, with its predictions by part, each window's fold by part, and their windows."""

    result: dict[str, Any]
    warnings: list[str]
    predictions: dict[str, Predictions] = dataclasses.field(default_factory=dict)
    fold: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    windows: Windows | None = None


def of_trials(winners: Sequence[Row], selection_subjects: Collection[str], by_fold: bool = False) -> Headline:
    """Pools the scores of one or more trials, which the scores of `selection_subjects` have chosen."""
    records = [row.record for row in winners]
    windows, *others = dict.fromkeys(row.trial.task.windows for row in winners)
    result = outputs.identity_of(windows) | {key: records[0][key] for key in _KEYS if key in records[0]}
    if any(outputs.identity_of(other) != outputs.identity_of(windows) for other in others):
        result["window_s"] = None
    result |= {part: metrics.pooled(records, part) for part in PARTS}
    if result["test"]:
        result["test"]["met"] = subjects_met(winners, selection_subjects)
    headline = Headline(result, [], windows=None if others else windows)
    for part in prediction_files.PARTS:
        pieces: list[Any] = [_read_predictions(row, part, result) for row in winners]
        if all(pieces):
            headline.predictions[part] = Predictions.joined(pieces)
            if by_fold:
                lengths = [len(piece.label) for piece in pieces]
                headline.fold[part] = np.repeat([row.value("fold") for row in winners], lengths)
    return headline


def of_folds(
    request: Request, rounds: Sequence[folds.Round], selection_subjects: Collection[str]
) -> Headline:
    """Pools the first round. The scores of `selection_subjects` decided what every fold could choose from."""
    first = rounds[0]
    if first.pending or not first.winners:
        return Headline(_NO_POOLED_SCORE, ["Some folds are unfinished, so there is no pooled score yet."])
    headline = of_trials(first.winners, selection_subjects, by_fold=True)
    subjects = headline.result["subjects"] = {
        part: in_natural_order(name for row in first.winners for name in row.record["subjects"][part])
        for part in headline.result["subjects"]
    }
    headline.result["folds"] = folds.describe(rounds, request, headline.predictions["test"])
    if missing := listing(map(str, sorted(first.missing))):
        headline.warnings.append(
            f"No trial finished in fold {missing}, so the pooled score lacks its people."
        )
    if set(selection_subjects).intersection(subjects["test"]):
        headline.warnings.append(
            "Scores across folds have decided which settings are in this sweep, so test people had a part in their "
            "own fold's choice. Quote the pooled score of a grid with every setting that was tried."
        )
    return headline


def of_earlier(earlier: dict[str, Any], winner: str, several_folds: bool) -> Headline:
    """Repeats the sweep's last result. One trial's score never stands in for that of several folds."""
    result = {key: earlier[key] for key in (*_KEYS, "folds") if key in earlier}
    if several_folds and not earlier.get("folds"):
        result |= _NO_POOLED_SCORE
    return Headline(
        result,
        [f"The sweep is unfinished, so its last winner, {winner}, stays until it can be ranked again."],
    )


def _read_predictions(row: Row, part: str, result: dict[str, Any]) -> Predictions | None:
    """Reads a trial's predictions, and adds what the file lacks: the sweep's findings, and each window's row."""
    folder, windows = row.trial.task.workdir, row.trial.task.windows
    if not (predictions := prediction_files.read(folder, part)):
        if part == "test":
            raise InputError(
                f"{folder} has lost its predictions.csv. Delete its result.json, and run this again."
            )
        return None
    rows = row.trial.task.rows(part)
    same_windows = np.array_equal(predictions.subject, windows.subject[rows])
    return dataclasses.replace(
        predictions,
        finding=verdicts.findings(predictions.subject, verdicts.merged([result], part)),
        place=places_of(windows, rows) if same_windows else predictions.place,
    )
