"""The scores and predictions that a sweep's workdir stands for: its best trial's, or its folds' winners', pooled."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from datasets_builders.schema import Windows
from harjax.errors import InputError
from harjax.results import outputs, prediction_files, verdicts
from harjax.results.metrics import Predictions, places_of
from harjax.sweeps import folds
from harjax.sweeps.grid import Trial
from harjax.sweeps.planning import Planner as Work
from harjax.sweeps.ranking import Row

# What a sweep's result takes over from its best trial's. The last two are an update's.
KEYS = (
    "source",
    "window_s",
    "classes",
    "notes",
    "subjects",
    "validation",
    "test",
    "new_subjects",
    "old_subjects",
)


@dataclasses.dataclass(frozen=True)
class Headline:
    """Part of a sweep's result, with its predictions by part, each window's fold by part, and their windows."""

    result: dict[str, Any]
    warnings: list[str] = dataclasses.field(default_factory=list)
    predictions: dict[str, Predictions] = dataclasses.field(default_factory=dict)
    fold: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    windows: Windows | None = None


def of_trial(work: Work, row: Row, had_a_say: Collection[str]) -> Headline:
    """`had_a_say` are the people whose scores took part in choosing it."""
    windows = work.windows_of(row["object"].config)
    result = outputs.identity_of(windows) | {key: row["result"][key] for key in KEYS if key in row["result"]}
    result["test"] = _chosen_on(row["result"], had_a_say)
    predictions = {
        part: own for part in ("test", "validation") if (own := _read(work, row["object"], part, result))
    }
    return Headline(result, predictions=predictions, windows=windows)


def of_folds(
    work: Work, rounds: Sequence[folds.Round], axes: Sequence[str], measure: str, had_a_say: Collection[str]
) -> Headline:
    """Pools the first round. `had_a_say` are the people whose scores decided what every fold could choose from."""
    first = rounds[0]
    if first.pending or not first.winners:
        warning = "Some folds are unfinished, so there is no pooled score yet."
        return Headline({"validation": None, "test": None, "folds": None}, [warning])
    trials = [row["object"] for row in first.winners]
    windows, *others = dict.fromkeys(work.windows_of(trial.config) for trial in trials)
    result = outputs.identity_of(windows) | {
        key: first.winners[0]["result"][key] for key in ("classes", "notes")
    }
    result |= {"subjects": folds.subjects_of(first), "validation": first.score("validation")}
    result["test"] = _chosen_on({"test": first.score("test")}, had_a_say)
    if any(outputs.identity_of(each) != outputs.identity_of(windows) for each in others):
        result["window_s"] = None
    predictions, fold = {}, {}
    for part in ("test", "validation"):
        found = [own for trial in trials if (own := _read(work, trial, part, result))]
        if len(found) == len(trials):
            predictions[part] = Predictions.joined(found)
            fold[part] = np.repeat([trial.config.fold for trial in trials], [len(own.label) for own in found])
    result["folds"] = folds.described(rounds, axes, measure, predictions["test"])
    warnings = []
    if first.missing:
        warnings.append(
            f"No trial finished in fold {listing(map(str, first.missing))}, so the pooled score lacks its people."
        )
    if set(had_a_say) & set(result["subjects"]["test"]):
        warnings.append(
            "Scores across folds have decided which settings are in this sweep, so test people had a part in their "
            "own fold's choice. Quote the pooled score of a grid with every setting that was tried."
        )
    return Headline(result, warnings, predictions, fold, None if others else windows)


def _chosen_on(result: dict[str, Any], people: Collection[str]) -> dict[str, Any] | None:
    if not (test := result["test"]):
        return None
    met = verdicts.merged([result], "test")
    return test | {"met": verdicts.also_validated_on(met, test["per_subject"].keys() & set(people))}


def _read(work: Work, trial: Trial, part: str, result: dict[str, Any]) -> Predictions | None:
    """Returns a trial's predictions, with the findings of the sweep's `result`.

    Their places come from the data, since the file has no rows, and that of an earlier release no places at all.
    """
    folder, rows = work.folder / trial.folder, work.rows_of(trial, part)
    if not (found := prediction_files.read(folder, part)):
        if part == "test":
            raise InputError(
                f"{folder} has lost its predictions.csv. Delete its result.json, and run this again."
            )
        return None
    finding = verdicts.findings(found.subject, verdicts.merged([result], part))
    windows = work.windows_of(trial.config)
    if not np.array_equal(found.subject, windows.subject[rows]):  # harjax now reads the files otherwise.
        return dataclasses.replace(found, finding=finding)
    return dataclasses.replace(found, finding=finding, place=places_of(windows, rows))
