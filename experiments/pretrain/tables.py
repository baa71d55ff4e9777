"""The tables of the model card."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import harjax

from .drawing import RATE_HZ, SHORT_WINDOW
from .scoring import Predictions, f1_by_class, predicted, summary
from .variations import rounded, shortened, without_gravity

CAPTIONS = {
    "macro_f1": "F1 in %",
    "calibration": "Expected calibration error in points, before and after the temperature",
    "unlabelled": "Windows in % that each --min_confidence leaves unlabelled, of other movement and of the gaits",
}
FORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "without gravity": lambda signal: without_gravity(signal, RATE_HZ),
    "2.56 s": lambda signal: shortened(signal, SHORT_WINDOW),
    "rounded": rounded,
}


def macro_f1(runs: Sequence[Predictions]) -> list[float]:
    return [fmean(f1_by_class(each).values()) for each in runs]


def tabulate_left_out(study: harjax.Study, left_out: Mapping[str, Predictions]) -> None:
    """Writes the table that settings are chosen by."""
    rows: list[dict[str, Any]] = [
        {"left out": title, **summary(own, 1)["macro_f1"]} for title, own in left_out.items()
    ]
    study.table("left_out", "F1 in %, on a training dataset that was left out", rows)


def tabulate_never_met(
    study: harjax.Study, runs: Sequence[Path], temperature: float, datasets: Mapping[str, harjax.Windows]
) -> None:
    """Writes the tables of the finished runs, with a figure for each seed."""
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in (*CAPTIONS, "forms", "positions")}
    for title, windows in datasets.items():
        answers = [predicted(run, [windows]) for run in runs]
        summaries = [summary(each, temperature) for each in answers]
        for table in (table for table in CAPTIONS if summaries[0][table]):
            cells = {column: [each[table][column] for each in summaries] for column in summaries[0][table]}
            tables[table].append({"data": title, **cells})
        fixed = [each.where(np.isin(each.subject, study.scored_people(windows))) for each in answers]
        forms = {
            name: macro_f1([predicted(run, [windows], form) for run in runs]) for name, form in FORMS.items()
        }
        tables["forms"].append(
            {"data": title, "as it is": macro_f1(answers), **forms, "its test people": macro_f1(fixed)}
        )
        for position in np.unique(answers[0].known().position):
            at_it = [each.where(each.position == position) for each in answers]
            tables["positions"].append({"data": title, "position": position, "macro F1": macro_f1(at_it)})
    captions = CAPTIONS | {
        "forms": "Macro F1 in % by the form of the input",
        "positions": "Macro F1 in % by position",
    }
    for name, rows in tables.items():
        if rows:
            study.table(name, f"{captions[name]}, on data never met", rows)
