"""What the tasks of `finetune` and `transfer` share: from a parent and new windows to plans, and to a result."""

import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.recipes import is_network
from harjax.config.resolution import with_defaults
from harjax.config.user_code import Named, is_custom
from harjax.data.drawing import balanced_rows
from harjax.data.loading import named_for
from harjax.data.rows import select
from harjax.data.samples import followed_by
from harjax.data.splits import Split, in_natural_order
from harjax.hardware import machine
from harjax.incremental import shots
from harjax.incremental.exemplars import with_exemplars
from harjax.incremental.inheritance import child_of, untouched_reference
from harjax.incremental.parent import Parent
from harjax.incremental.update_settings import resolve_update
from harjax.inference.prediction import predictions_of
from harjax.results import metrics, outputs, tracking
from harjax.results.metrics import Predictions
from harjax.storage import checkpoints, migrate, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.remote.paths import as_path
from harjax.training import default_augmentations, diagnostics, preflight
from harjax.training.default_augmentations import LEFT_OUT, LeftOut
from harjax.training.execution import Trained, execute
from harjax.training.plan import Plan, expected_caveats
from harjax.training.task import Scored, Task
from harjax.training.warm_start import WarmStart

log = logging.getLogger(__name__)


class Update(Task):
    """One continuation of a checkpoint.

    Attributes:
        parent: The checkpoint.
        settings: The resolved settings.
        splits: Each model's rows of the new windows, by its folder. A subclass sets them.
        reference: The parent's validation windows, which measure forgetting.
        head: The result, without scores.
    """

    template = "update"
    splits: dict[Path, Split]

    def __init__(self, workdir: Path, parent: Parent, config: FinetuneConfig) -> None:
        self.workdir, self.config, self.parent = workdir, config, parent.checkpoint
        self.model, self.flags = self.parent.config.model, parent.flags | settings.given(config)
        self.settings = resolve_update(self.parent, config, parent.defaults)
        self.windows, self.training_windows = windows, _ = parent.windows(config)
        preflight.check(self.settings.config, windows)
        self.left_out = self._harmful_augmentations()
        training = default_augmentations.without(self.settings.config, self.left_out, [*self.left_out])
        self.settings = dataclasses.replace(self.settings, config=training)
        self.start = WarmStart(
            self.parent,
            training,
            windows.schema,
            same_task=True,
            head_only=config.head_only,
            pull=config.pull,
            left_out=tuple(self.left_out),
        )
        self.program = self.start.program if is_network(training.model) else None
        self.reference = untouched_reference(self.parent, windows)
        has_label = windows.label >= 0
        self.inputs = {
            "data": (windows if has_label.all() else select(windows, has_label)).fingerprint
        } | parent.inputs
        if is_custom(training.model):
            self.inputs["network's code"] = training.model
        self.head = outputs.result_head(self.command, training.model, windows)
        self.head["warnings"] += self._warnings()
        self.head["notes"] += self.left_out.values()

    @classmethod
    def run(
        cls,
        checkpoint: Any,
        config: FinetuneConfig,
        workdir: str | os.PathLike,
        data: Windows | None,
        model: Named | None,
    ) -> dict[str, Any]:
        """Takes the arguments of `finetune` or `transfer`, and returns the result."""
        folder = as_path(workdir)
        config = with_defaults(named_for(config, data), workdirs.defaults_in(migrate.read_config(folder)))
        tracking.require_clients(config.track)
        machine.start(config)
        task = cls(folder, Parent(checkpoint, folder, data, model), config)
        for note in task.head["notes"][len(task.windows.notes) + len(task.left_out) :]:
            log.info("%s", note)
        with task.as_a_command(plans := task.plans()):
            return task.score_and_report(execute(plans))

    def _harmful_augmentations(self) -> LeftOut:
        """The parent's augmentations were tried on its own classes, so they are tried again only for a new class."""
        config, windows = self.config, self.windows
        if windows.schema.classes == self.parent.schema.classes:
            return {}
        if stored := migrate.read_config(self.workdir):
            return stored.get(LEFT_OUT, {})
        learned = np.setdiff1d(
            shots.within_recordings(windows, config).train, shots.across_recordings(windows, config).test
        )
        rows = np.append(learned, np.arange(len(windows), len(self.training_windows)))
        names = default_augmentations.left_to_default(self.flags)
        return default_augmentations.find_harmful(self.settings.config, names, self.training_windows, rows)

    def _warnings(self) -> list[str]:
        parent, config = self.parent, self.config
        warnings = diagnostics.idle_settings(list(self.flags), self.settings.config, self.windows.schema)
        if config.shots and "holdout" in self.flags and not config.validation_size:
            warnings.append("--holdout has no effect with --shots.")
        if not config.shots and "split_seed" in self.flags:
            warnings.append("--split_seed has no effect without --shots.")
        if dropped := set(parent.windows("reference").subject) - set(self.reference.subject):
            warnings.append(
                f"Validation subjects {', '.join(in_natural_order(dropped))} are now learned from, so they no "
                "longer measure forgetting. --subjects can leave them out."
            )
        elif not len(self.reference):
            warnings.append("The parent keeps no validation windows, so forgetting is not measured.")
        if parent.under("exemplars") and not parent.under("shown"):
            warnings.append(
                "The parent kept no raw windows, so its exemplars are lost. Give their people's shots again."
            )
        if self.settings.config.replay_windows and not len(parent.windows("replay")):
            warnings.append("The parent keeps no replay memory, so nothing old is rehearsed.")
        return warnings

    def plans(self) -> list[Plan]:
        """Each model learns from its split, and rehearses the parent's replay buffer."""
        config, replay, plans = self.settings.config, self.parent.windows("replay"), []
        drawn = balanced_rows(
            replay.label, replay.subject, config.replay_windows or 0, np.random.default_rng(config.seed)
        )
        for folder, split in self.splits.items():
            blank = child_of(self.start, self.settings, self.windows, split)
            head = self.head | expected_caveats(
                blank.record.personalised(self.parent.record), self.windows, split
            )
            # A few shots are repeated until they weigh as much as the replay buffer.
            repeated = np.tile(split.train, max(1, round(len(drawn) / len(split.train))))
            # It has no test rows, since the model is scored only once it has its exemplars.
            rows = Split(np.append(repeated, len(self.windows) + drawn), split.validation, split.test[:0])
            plans.append(
                Plan(folder, config, self.program, self.training_windows, rows, self.start, blank, head)
            )
        return plans

    def children(self, trained: Sequence[Trained]) -> list[Checkpoint]:
        """Returns the trained models with any exemplars, which it fits and saves if they are not there yet."""
        children = []
        for plan, child, _, _ in trained:
            if self.settings.exemplars and not child.under("exemplars"):
                child = with_exemplars(
                    child, self.parent, self.settings, self.windows, self.splits[plan.workdir]
                )
                checkpoints.save_unless_there(plan.workdir, child)
            children.append(child)
        return children

    def predict_new(self, models: Sequence[Checkpoint], rows: Sequence[np.ndarray]) -> Predictions:
        """Has each model predict its own rows of the new windows."""
        return Predictions.joined(
            [
                predictions_of(model, self.windows, part, self.parent)
                for model, part in zip(models, rows, strict=True)
            ]
        )

    def score_old(self, models: Sequence[Checkpoint]) -> Any:
        """Scores the models together on the parent's validation windows."""
        joined = followed_by(self.windows, self.reference)
        rows = np.arange(len(self.windows), len(joined))
        return metrics.score(
            Predictions.joined([predictions_of(m, joined, rows) for m in models]), validating=True
        )

    def write_result(
        self, scores: dict[str, Any], child: Checkpoint | None, **predictions: Predictions
    ) -> Scored:
        """Writes the result, and the `predictions` by part. `child` is the model, unless there are several."""
        subjects = {
            "new": in_natural_order(self.windows.subject),
            "old": in_natural_order(self.reference.subject),
            "seen": (child or self.parent).seen,
        }
        warnings = self.head["warnings"] + metrics.collapse_warnings("new subjects'", predictions["test"])
        if not len(predictions["test"].label):
            warnings.append(
                "No window is left to score the new subjects on. Lower --shots or raise --holdout."
            )
        result = self.head | {"warnings": warnings, "subjects": subjects} | scores
        return Scored(
            outputs.write_result(self.workdir, result, **predictions),
            predictions,
            child.histories if child else None,
        )
