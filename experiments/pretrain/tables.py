"""The tables of the model card."""

from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import harjax

from .activities import SCORED
from .drawing import RATE_HZ, WINDOW
from .scoring import Predictions, best_temperature, f1_by_class, predicted, summary

CAPTIONS = {
    "macro_f1": "F1 in %",
    "calibration": "Expected calibration error in points, before and after the temperature",
    "unlabelled": "Windows in % that each --min_confidence leaves unlabelled, of other movement and of the gaits",
}


def tabulate_left_out(study: harjax.Study, left_out: dict[str, list[Predictions]]) -> None:
    """Writes the tables of the recipe. A dataset's temperature comes from the other three."""
    summaries = {}
    for title, runs in left_out.items():
        temperature = best_temperature(
            [each for other in left_out if other != title for each in left_out[other]]
        )
        summaries[title] = [summary(each, temperature) for each in runs]
    for table, caption in CAPTIONS.items():
        by_seed = {
            title: {column: [each[table][column] for each in own] for column in own[0][table]}
            for title, own in summaries.items()
            if own[0][table]
        }
        shared = [
            column
            for column in next(iter(by_seed.values()))
            if all(column in row for row in by_seed.values())
        ]
        by_seed["Mean"] = {
            column: np.mean([row[column] for row in by_seed.values()], axis=0).tolist()
            for column in shared
            if column not in SCORED
        }
        rows: list[dict[str, Any]] = [{"left out": title, **row} for title, row in by_seed.items()]
        study.table(table, f"{caption}, on a dataset that was left out", rows)


def tabulate_positions(study: harjax.Study, left_out: dict[str, list[Predictions]]) -> None:
    """Writes the table of the recipe at each place on the body."""
    rows: list[dict[str, Any]] = []
    for title, runs in left_out.items():
        known = [each.where(each.scored).known() for each in runs]
        for position in np.unique(known[0].position):
            scores = [f1_by_class(each.where(each.position == position)) for each in known]
            rows.append(
                {"left out": title, "position": position, "macro F1": [fmean(f1.values()) for f1 in scores]}
            )
    study.table("positions", "F1 in % by position, on a dataset that was left out", rows)


def tabulate_model(
    study: harjax.Study, model: Path, temperature: float, hapt: list[harjax.Windows], scored: list[str]
) -> None:
    """Writes the tables of the finished model, on people whom it has not met."""
    answers = {"HAPT's test people": predicted(model, hapt, scored)}
    try:
        source = study.archive("unimib")
    except harjax.InputError as error:
        study.note(f"The model is not scored on UniMiB: {error}")
    else:
        unimib = {"unimib": study.windows(study.config({}, dataset="unimib/af17", source=source))}
        windows = harjax.pool_datasets(unimib, rate_hz=RATE_HZ, window=WINDOW)
        answers["UniMiB"] = predicted(model, [windows], windows.subject.tolist())
    # The model has its temperature already, so that is undone for the figure before it.
    summaries = {title: summary(each.at(1 / temperature), temperature) for title, each in answers.items()}
    for table, caption in CAPTIONS.items():
        rows: list[dict[str, Any]] = [
            {"data": title, **own[table]} for title, own in summaries.items() if own[table]
        ]
        if rows:
            study.table(f"model_{table}", f"{caption}, of the finished model", rows)
