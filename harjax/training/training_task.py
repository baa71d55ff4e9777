"""The task of `harjax train` and of a sweep's trial: one model, trained on some people and scored on others."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.recipes import is_network
from harjax.data.splits import Split, labelled
from harjax.hardware import hosts
from harjax.results import metrics, outputs
from harjax.results.metrics import Predictions
from harjax.storage.checkpoints import Checkpoint
from harjax.training import default_augmentations, diagnostics, preflight, pseudo_labels
from harjax.training.default_augmentations import LEFT_OUT, LeftOut
from harjax.training.execution import Trained
from harjax.training.plan import Plan, blank_checkpoint, expected_caveats
from harjax.training.program import Program, objective_of
from harjax.training.task import Scored, Task
from harjax.training.warm_start import WarmStart


class Training(Task):
    """Trains from scratch, or from the `parent` that `--init` names.

    Args:
        workdir: Its folder.
        stored: The config.json that is there, or nothing.
        flags: The settings that the user gave.
        config: The resolved settings.
        windows: The data.
        parent: The checkpoint of `--init`.
        find_harmful: A sweep passes one that remembers its answers.
    """

    command, template = "train", "run"

    def __init__(
        self,
        workdir: Path,
        stored: Mapping[str, Any],
        flags: dict[str, Any],
        config: Config,
        windows: Windows,
        parent: Checkpoint | None = None,
        find_harmful: Callable[..., LeftOut] = default_augmentations.find_harmful,
    ) -> None:
        preflight.check(config, windows)
        self.workdir, self.flags, self.config, self._parent = workdir, flags, config, parent
        self.model, self.windows, self.training_windows = config.model, windows, windows
        self.inputs = {"data": windows.fingerprint, **inputs_of(parent)}
        windows, split = self._divided()
        if parent:
            WarmStart(parent, config, windows.schema).transplant.check()
        checked = default_augmentations.left_to_default(flags)
        self.left_out = stored.get(LEFT_OUT, {})
        if not stored:
            self.left_out = hosts.from_writer(lambda: find_harmful(config, checked, windows, split.train))
        self.config = default_augmentations.without(config, self.left_out, checked)
        self.program = Program.of(self.config, windows.schema) if is_network(config.model) else None

    def _divided(self) -> tuple[Windows, Split]:
        """The split is made afresh each time, since a sweep may hold a great many tasks."""
        return objective_of(self.config).divide(self.config, self.windows)

    def rows(self, part: str) -> np.ndarray:
        windows, split = self._divided()
        return labelled(windows, getattr(split, part))

    def plans(self) -> list[Plan]:
        config, (windows, split) = self.config, self._divided()
        start = WarmStart(self._parent, config, windows.schema) if self._parent else None
        if config.pseudo_labels or config.pseudo_balance:
            windows, split = pseudo_labels.added(config, start, windows, split, self.workdir)
        blank = blank_checkpoint(config, windows, split, start)
        head = outputs.result_head("train", config.model, windows)
        head["notes"] += [
            *self.left_out.values(),
            *(start.notes() if start else ()),
            *diagnostics.left_out(windows, split),
        ]
        head["warnings"] += diagnostics.warnings(config, windows, split)
        if start and start.parent.schema.simulated and not windows.schema.simulated:
            head["warnings"].append("The checkpoint of --init was trained on simulated data.")
        head |= expected_caveats(blank.record, windows, split)
        head["leaking"] |= config.split == "window"
        return [Plan(self.workdir, config, self.program, windows, split, start, blank, head)]

    def score(self, trained: Sequence[Trained]) -> Scored:
        ((plan, checkpoint, probabilities, _, parent_probabilities),) = trained
        predictions, of_parent = (
            _predictions(plan, probabilities),
            _predictions(plan, parent_probabilities or {}),
        )
        result = plan.head | _details(plan, checkpoint) | _scores(predictions)
        if of_parent:
            result["parent"] = _scores(of_parent)
        result["subjects"] = plan.split.subjects(plan.windows)
        for part in predictions:  # One warning of a collapse is enough.
            if collapse := metrics.collapse_warnings(part, predictions[part]):
                result["warnings"] = [*result["warnings"], *collapse]
                break
        if plan.config.objective:
            predictions = {}
        elif plan.config.columns:
            result["columns"] = {
                name: {"best_epoch": progress["best_epoch"]}
                | _scores(
                    {
                        part: dataclasses.replace(mean, probabilities=probabilities[part][column])
                        for part, mean in predictions.items()
                    }
                )
                for column, (name, progress) in enumerate(checkpoint.progress.items())
            }
        return Scored(
            outputs.write_result(plan.workdir, result, **predictions, parent=of_parent.get("test")),
            predictions,
            checkpoint.histories,
        )


def inputs_of(parent: Checkpoint | None) -> dict[str, str]:
    """Identifies the run of `--init` by its first epoch's loss, which stays the same if that run trains on."""
    history = next(iter(parent.histories.values())) if parent else []
    return {"run of --init": str(history[0]["train_loss"])} if history else {}


def _predictions(plan: Plan, probabilities: Mapping[str, list[np.ndarray]]) -> dict[str, Predictions]:
    return {
        part: Predictions.of_rows(plan.windows, plan.rows(part), np.mean(columns, axis=0), plan.blank.record)
        for part, columns in probabilities.items()
    }


def _scores(predictions: Mapping[str, Predictions]) -> dict[str, Any]:
    return {
        part: metrics.score(predictions[part], validating=part == "validation")
        for part in ("validation", "test")
    }


def _details(plan: Plan, checkpoint: Checkpoint) -> dict[str, Any]:
    if not plan.program:
        return {"parameters": sum(array.size for array in checkpoint.under("estimator").values())}
    details: dict[str, Any] = {
        "epochs": plan.config.epochs,
        "best_epoch": checkpoint.best_epoch,
        "parameters": plan.program.architecture.parameter_count * len(checkpoint.progress),
    }
    if plan.config.objective:  # It has no scores.
        last = outputs.metrics_of(checkpoint.histories, checkpoint.epochs_done)
        details["objective"] = {
            "name": plan.config.objective,
            "windows": len(plan.split.train),
            "loss": last["train_loss"],
            "accuracy": last["train_accuracy"],
        }
    return details
