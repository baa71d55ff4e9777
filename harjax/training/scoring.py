"""Turns trained models into their results."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.splits import labelled
from harjax.results import metrics, outputs
from harjax.results.metrics import Predictions
from harjax.training.loop import Stack
from harjax.training.plan import Plan
from harjax.training.run import Run


class Scored(NamedTuple):
    """The content of result.json, and the predictions behind it: those of the `test` and the `validation` windows."""

    result: dict[str, Any]
    predictions: dict[str, Predictions]


def write_scores(
    plan: Plan, windows: Windows, validation: Predictions, test: Predictions, **details: Any
) -> Scored:
    """Writes a model's result, with its `details`, and returns it."""
    collapse = metrics.collapse_warnings("test", test) or metrics.collapse_warnings("validation", validation)
    result = plan.head | details | {"warnings": plan.head["warnings"] + collapse}
    result |= {"subjects": plan.split.subjects(windows), **_scores(validation, test)}
    predictions = {"test": test, "validation": validation} if windows.schema.classes else {}
    return Scored(outputs.write_result(plan.workdir, result, **predictions), predictions)


def _scores(validation: Predictions, test: Predictions) -> dict[str, Any]:
    return {"validation": metrics.score(validation, validating=True), "test": metrics.score(test)}


def score_runs(runs: Sequence[Run], stack: Stack) -> list[Scored | None]:
    """Scores the runs of a stack and writes their results. A diverged or halted run has none."""
    if all(run.halted for run in runs):
        return [None] * len(runs)
    results: list[Scored | None] = []
    parts = (_predict(runs, stack, part) for part in ("validation", "test"))
    for run, validation, test in zip(runs, *parts, strict=True):
        run.after_epoch()
        if run.diverged or run.halted:
            results.append(None)
            continue
        details = _details(run)
        if run.plan.config.columns and run.blank.schema.classes:
            details["columns"] = {
                member.name: {"best_epoch": member.progress.best_epoch, **_scores(*own)}
                for member, *own in zip(run.members, validation, test, strict=True)
            }
        results.append(
            write_scores(run.plan, stack.loader.windows, _average(validation), _average(test), **details)
        )
    return results


def _details(run: Run) -> dict[str, Any]:
    config, members = run.plan.config, run.members
    details: dict[str, Any] = {
        "epochs": config.epochs,
        "best_epoch": max(member.progress.best_epoch for member in members),
        "parameters": sum(array.size for member in members for array in member.best.parameters.values()),
    }
    if config.objective:  # It has no scores.
        last = outputs.metrics_of(run.histories, max(member.progress.epoch for member in members))
        figures = {"loss": last["train_loss"], "accuracy": last["train_accuracy"]}
        details["objective"] = {"name": config.objective, "windows": len(run.plan.split.train), **figures}
    return details


def _predict(runs: Sequence[Run], stack: Stack, part: str) -> list[list[Predictions]]:
    """Returns, for each run, what each column's best weights make of a part of its split."""
    windows = stack.loader.windows
    rows = {run: labelled(windows, getattr(run.plan.split, part)) for run in runs}
    each = [rows[run] for run in runs for _ in run.members]
    answers = iter(stack.predict([member.best for member in stack.members], each))
    return [
        [Predictions.of_rows(windows, rows[run], next(answers)[0], run.blank.record) for _ in run.members]
        for run in runs
    ]


def _average(columns: list[Predictions]) -> Predictions:
    return dataclasses.replace(
        columns[0], probabilities=np.mean([own.probabilities for own in columns], axis=0)
    )
