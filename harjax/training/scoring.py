"""Turns trained models into their results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from datasets_builders.signals.channels import positions_in
from harjax.config import Config
from harjax.data.augmentation import check_rotation
from harjax.data.drawing import random_rows
from harjax.data.missing_positions import missing_position_warnings
from harjax.data.rows import take
from harjax.data.splits import Split
from harjax.hardware import hosts
from harjax.inference.prediction import predictions_of
from harjax.models import estimators
from harjax.results import metrics, outputs
from harjax.results.metrics import Predictions
from harjax.storage import checkpoints
from harjax.training.loop import Stack
from harjax.training.run import Run, average, blank_checkpoint, predict_together

_CHECKED_WINDOWS = 2000


def _write(
    workdir: Path,
    config: Config,
    result: dict[str, Any],
    windows: Windows,
    split: Split,
    validation: Predictions,
    test: Predictions,
) -> dict[str, Any]:
    warnings = outputs.caveat_warnings(result)
    warnings += metrics.collapse_warnings("test", test) or metrics.collapse_warnings("validation", validation)
    vertical = config.model == "boosted_stream" or "two_directional" in (
        config.features or config.columns or ()
    )
    if vertical and not windows.schema.gravity:
        warnings.append("The data has no gravity, so the features' vertical direction is arbitrary.")
    held_out = np.concatenate([validation.label, test.label])
    if len(untaught := np.setdiff1d(held_out, windows.label[split.train])):
        names = ", ".join(windows.schema.classes[index] for index in untaught)
        warnings.append(f"No training subject does {names}, so the model cannot get those windows right.")
    warnings += check_rotation(config, windows.schema)
    if positions_in(windows.schema.channels):
        held_rows = np.union1d(split.validation, split.test)
        typical = random_rows(held_rows, _CHECKED_WINDOWS, np.random.default_rng(0))
        warnings += missing_position_warnings(take(windows.signal, typical), windows.schema, config)
    notes = result["notes"]
    if hidden := int(np.sum(windows.label[np.setdiff1d(split.unlabelled, split.train)] >= 0)):
        notes = [
            *notes,
            f"Left out {hidden:,} windows of training subjects who are not among --labelled_subjects.",
        ]
    if unlabelled := int(np.sum(windows.label < 0)):
        notes = [*notes, f"Left out {unlabelled:,} windows that have no label."]
    result = result | {
        "notes": notes,
        "warnings": warnings,
        "subjects": split.subjects(windows),
        "validation": metrics.score(validation),
        "test": metrics.score(test),
    }
    if hosts.is_writer():
        outputs.write_predictions(workdir, test, result)
        outputs.write_result(workdir, result)  # Last, as a sweep takes it to mean that the trial is done.
    return result


def score_runs(runs: Sequence[Run], splits: Sequence[Split], stack: Stack) -> list[dict[str, Any] | None]:
    """Scores the runs of a stack and writes their results. A diverged or halted run has none."""
    if all(run.halted for run in runs):
        return [None] * len(runs)
    validations = predict_together(runs, stack, [split.validation for split in splits])
    tests = predict_together(runs, stack, [split.test for split in splits])
    results: list[dict[str, Any] | None] = []
    for run, split, validation, test in zip(runs, splits, validations, tests, strict=True):
        run.after_epoch()
        if run.diverged or run.halted:
            results.append(None)
            continue
        head = run.result | {
            "epochs": run.members[0].config.epochs,
            "best_epoch": max(member.progress.best_epoch for member in run.members),
            "parameters": sum(
                array.size for member in run.members for array in member.best.parameters.values()
            ),
        }
        if run.members[0].config.columns:
            head["columns"] = {
                member.name: {
                    "best_epoch": member.progress.best_epoch,
                    "validation": metrics.score(validation[member.name]),
                    "test": metrics.score(test[member.name]),
                }
                for member in run.members
            }
        results.append(
            _write(
                run.workdir,
                run.members[0].config,
                head,
                stack.loader.windows,
                split,
                average(validation),
                average(test),
            )
        )
    return results


def report_unscored(run: Run, windows: Windows, split: Split) -> dict[str, Any]:
    """Writes the result of a run that learned without labels, and so has no scores."""
    run.after_epoch()
    config, last = run.members[0].config, [member.progress.history[-1] for member in run.members]
    result = run.result | {
        "epochs": config.epochs,
        "best_epoch": max(member.progress.best_epoch for member in run.members),
        "parameters": sum(array.size for member in run.members for array in member.best.parameters.values()),
        "objective": {
            "name": config.objective,
            "windows": len(split.train),
            **{name: float(np.mean([row[f"train_{name}"] for row in last])) for name in ("loss", "accuracy")},
        },
        "warnings": outputs.caveat_warnings(run.result) + check_rotation(config, windows.schema),
        "subjects": split.subjects(windows),
        "validation": None,
        "test": None,
    }
    if hosts.is_writer():
        outputs.write_result(run.workdir, result)
    return result


def fit_estimator(
    workdir: Path, config: Config, windows: Windows, split: Split
) -> tuple[dict[str, Any], outputs.Histories]:
    """Fits and scores a model that is not a network, and returns its result and history."""
    checkpoint = checkpoints.latest(workdir, set_damaged_aside=True)
    if checkpoint is None:
        estimator = estimators.build(config, windows.schema)
        taught, checked = (
            (take(windows.signal, rows), windows.label[rows]) for rows in (split.train, split.validation)
        )
        history = estimator.fit(*taught, checked if len(split.validation) else None)
        checkpoint = blank_checkpoint(config, windows, split).with_estimator(estimator, history)
        checkpoints.save(workdir, checkpoint)
    fitted, histories = checkpoint.estimator(), checkpoint.histories
    head = outputs.result_head("train", config.dataset, config.model, windows, [config.split])
    outputs.write_metrics(workdir, histories, head)
    head["parameters"] = sum(array.size for array in fitted.arrays.values())
    validation, test = (predictions_of(checkpoint, windows, rows) for rows in (split.validation, split.test))
    return _write(workdir, config, head, windows, split, validation, test), histories
