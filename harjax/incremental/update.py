"""What the tasks of `finetune` and `transfer` share: from a parent and new windows to plans, and to a result."""

import dataclasses
import functools
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.reading.names import listing
from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.finetuning import FinetuneConfig, with_epochs
from harjax.config.recipes import is_network
from harjax.config.resolution import with_defaults
from harjax.config.user_code import Named, is_custom
from harjax.data.drawing import balanced_rows
from harjax.data.loading import named_for
from harjax.data.record import Finding
from harjax.data.rows import select
from harjax.data.splits import Split, in_natural_order
from harjax.hardware import machine
from harjax.incremental import shots
from harjax.incremental.choice import Choice
from harjax.incremental.inheritance import child_of
from harjax.incremental.parent import Parent
from harjax.incremental.predictor import Predictor
from harjax.incremental.swaps import describe_swaps
from harjax.incremental.update_settings import resolve_update
from harjax.results import changes, metrics, outputs, tracking
from harjax.results.metrics import Predictions
from harjax.storage import checkpoints, migrate, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.kept_windows import KeptWindows
from harjax.storage.remote import uploads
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
        data: The new windows and the parent's.
        start: The parent, and the config that the loop trains by.
        trains: Whether any weights are trained. Otherwise the update has no plans, and only adds shots.
        splits: Each model's rows of the new windows, by its folder. A subclass sets them.
        head: The result, without scores.
    """

    template = "update"
    splits: dict[Path, Split]

    def __init__(self, workdir: Path, parent: Parent, config: FinetuneConfig) -> None:
        self.workdir, self.config, self.parent = workdir, config, parent.checkpoint
        self.model, self.flags = self.parent.config.model, parent.flags | settings.given(config)
        self.data = parent.windows(config)
        self.windows, self.training_windows = windows, _ = self.data.new, self.data.training
        has_label = windows.label >= 0
        has_new_class = not np.isin(windows.label[has_label], np.flatnonzero(self.parent.learned)).all()
        training = resolve_update(self.parent, config, has_new_class)
        preflight.check(training, windows)
        # Training can cost any class, so it needs old windows of all of them to be checked on.
        wants_training = bool(config.epochs or has_new_class)
        self.trains = bool(
            config.blend or not is_network(self.model) or (wants_training and not len(self.data.unguarded))
        )
        self.left_out = self._harmful_augmentations(training)
        self.start = WarmStart(
            self.parent,
            default_augmentations.without(training, self.left_out, [*self.left_out]),
            windows.schema,
            same_task=True,
            head_only=config.head_only,
            pull=config.pull,
            left_out=tuple(self.left_out),
        )
        self.program = self.start.program if self.trains and is_network(self.model) else None
        self.inputs = {
            "data": (windows if has_label.all() else select(windows, has_label)).fingerprint
        } | parent.inputs
        if is_custom(self.model):
            self.inputs["network's code"] = self.model
        self.head = outputs.result_head(self.command, self.model, windows)
        self.head["warnings"] += self._warnings(is_frozen=wants_training and not self.trains)
        self.head["notes"] += self.left_out.values()

    @staticmethod
    def _with_derived_defaults(config: FinetuneConfig) -> FinetuneConfig:
        return with_epochs(config)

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
        task = cls(folder, Parent(checkpoint, folder, data, model), cls._with_derived_defaults(config))
        for note in task.head["notes"][len(task.windows.notes) + len(task.left_out) :]:
            log.info("%s", note)
        with task.as_a_command(plans := task.plans()):
            return task.score_and_report(execute(plans))

    def _harmful_augmentations(self, training: Any) -> LeftOut:
        """The parent's augmentations were tried on its own classes, so they are tried again only for a new class."""
        config, windows = self.config, self.windows
        if windows.schema.classes == self.parent.schema.classes or not self.trains:
            return {}
        if stored := migrate.read_config(self.workdir):
            return stored.get(LEFT_OUT, {})
        learned = np.setdiff1d(
            shots.within_recordings(windows, config).train, shots.across_recordings(windows, config).test
        )
        names = default_augmentations.left_to_default(self.flags)
        rows = np.append(learned, self.data.rows["replay"])
        return default_augmentations.find_harmful(training, names, self.training_windows, rows)

    def _warnings(self, is_frozen: bool) -> list[str]:
        parent, config, kept = self.parent, self.config, self.data.kept
        warnings = diagnostics.idle_settings(list(self.flags), self.start.config, self.windows.schema)
        if config.shots and "holdout" in self.flags and not config.validation_size:
            warnings.append("--holdout has no effect with --shots.")
        if not config.shots and "split_seed" in self.flags:
            warnings.append("--split_seed has no effect without --shots.")
        if dropped := set(parent.windows("reference").subject) - set(kept["reference"].subject):
            warnings.append(
                f"Subjects {listing(in_natural_order(dropped), 60)} are in the new data, so their earlier windows no "
                "longer measure forgetting. --subjects can leave them out."
            )
        elif not len(kept["reference"]):
            warnings.append("No held-out windows of the parent are at hand, so forgetting is not measured.")
        if is_frozen:
            lacking = listing(np.array(parent.schema.classes)[self.data.unguarded])
            warnings.append(
                f"The network is not trained, since no old windows of {lacking} are at hand to check it on. "
                "The new windows are learned as shots. --blend=1 trains it unchecked."
            )
        if self.trains and parent.under("exemplars") and not len(kept["shown"]):
            warnings.append(
                "The parent's exemplars are lost if its network changes. Give their people's shots again."
            )
        return warnings

    @functools.cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.data.joined)

    def _blank(self, split: Split) -> Checkpoint:
        return child_of(
            self.start, self.data, split, few_shot=bool(self.config.shots), unlabelled=self.config.unlabelled
        )

    def plans(self) -> list[Plan]:
        start, plans = self.start, []
        for folder, split in self.splits.items() if self.trains else ():
            blank = dataclasses.replace(self._blank(split), kept_windows=KeptWindows())
            head = self.head | expected_caveats(
                blank.record.personalised(self.parent.record), self.windows, split
            )
            # It has no test rows, since only the model that is chosen afterwards is scored.
            rows = Split(self._with_replay(split.train), split.validation, split.test[:0])
            plans.append(
                Plan(folder, start.config, self.program, self.data.training, rows, start, blank, head)
            )
        return plans

    def _with_replay(self, rows: np.ndarray) -> np.ndarray:
        """Repeats a few shots to weigh as much as the replay buffer, and each absent class as much as a present one."""
        config, replay, label = self.start.config, self.data.kept["replay"], self.training_windows.label
        random = np.random.default_rng(config.seed)
        drawn = len(self.windows) + balanced_rows(
            replay.label, replay.subject, config.replay_windows or 0, random
        )
        repeated = np.tile(rows, max(1, round(len(drawn) / len(rows))))
        a_class = len(repeated) // len(np.unique(label[rows]))
        absent = [
            np.resize(drawn[label[drawn] == number], a_class)
            for number in np.setdiff1d(label[drawn], label[rows])
        ]
        return np.concatenate([repeated, drawn, *absent])

    def chosen(self, folder: Path, split: Split, trained: Checkpoint | None) -> Checkpoint:
        """Returns the model of a folder. It is chosen and saved, unless that has been done."""
        uploads.wait()
        progress = (
            trained.progress if trained else {column: {"history": []} for column in self.parent.progress}
        )
        stored = checkpoints.to_resume(folder, self.start.config.epochs)
        if stored and "choice" in stored.lineage[0] and stored.progress == progress:
            return stored
        # The decoder is the blank's, since the trained network's calibration may not suit the one that is chosen.
        blank = self._blank(split)
        child = dataclasses.replace(
            blank, progress=progress, arrays=(trained.arrays if trained else {}) | blank.arrays
        )
        choice = Choice(self.start, self.config, self.data, self._predictor, split)
        if not trained:
            outputs.write_metrics(folder, {}, self.head)
        checkpoints.save(folder, child := choice.make(child, is_trained=bool(trained)))
        return child

    def children(self, trained: Sequence[Trained]) -> list[Checkpoint]:
        """Returns the chosen model of each of the `splits`."""
        models = {model.plan.workdir: model.checkpoint for model in trained}
        return [self.chosen(folder, split, models.get(folder)) for folder, split in self.splits.items()]

    def predict_new(self, models: Sequence[Checkpoint], rows: Sequence[np.ndarray]) -> Predictions:
        """Has each model predict its own rows of the new windows. Having learned from their people is no leakage."""
        return Predictions.joined(
            [
                Predictions.of_rows(
                    self.windows,
                    part,
                    self._predictor.probabilities(model, part),
                    model.record.personalised(self.parent.record),
                )
                for model, part in zip(models, rows, strict=True)
            ]
        )

    def predict_old(self, models: Sequence[Checkpoint]) -> Predictions:
        """Has every model predict the reference windows. That earlier updates' people taught it needs no caveat."""
        rows, is_taught = self.data.rows["reference"], self.data.kept["reference"].generation > 0
        parts = [
            Predictions.of_rows(
                self.data.joined, rows, self._predictor.probabilities(model, rows), model.record
            )
            for model in models
        ]
        for part in parts:
            part.finding[is_taught & (part.finding == Finding.SAME_PEOPLE)] = Finding.NONE
        return Predictions.joined(parts)

    def write_result(
        self,
        scores: dict[str, Any],
        children: Mapping[Path, Checkpoint],
        pairs: Mapping[str, changes.Pair],
        validation: Predictions | None = None,
    ) -> Scored:
        """Writes the result and the predictions, given the models that the user gets and each group's predictions."""
        (before, after), reference = pairs["new_subjects"], self.data.kept["reference"]
        choices = {
            folder.relative_to(self.workdir).as_posix(): child.lineage[0]["choice"]
            for folder, child in children.items()
        }
        warnings = [describe_swaps(choice["swaps"]) for choice in choices.values() if choice["swaps"]]
        warnings += self.head["warnings"] + metrics.collapse_warnings("new subjects'", after)
        if not len(after.label):
            warnings.append(
                "No window is left to score the new subjects on. Lower --shots or raise --holdout."
            )
        judged = {
            "warnings": warnings,
            "subjects": {
                "new": in_natural_order(self.windows.subject),
                "old": in_natural_order(reference.subject),
            },
            "verdict": changes.verdict(pairs, np.tile(reference.generation, len(children))),
            "choices": choices,
            "ancestors": _ancestors(self.parent),
        }
        predictions = {"test": after} | ({"validation": validation} if validation else {})
        result = outputs.write_result(self.workdir, self.head | scores | judged, **predictions, parent=before)
        return Scored(
            result, predictions, children[self.workdir].histories if self.workdir in children else None
        )


def _ancestors(parent: Checkpoint) -> list[dict[str, Any]]:
    """Lists a line's checkpoints from the first on, with what each but the first added to the one before."""
    checksums = [*(link["checksum"] for link in reversed(parent.lineage)), parent.identity]
    added = [None, *(link["added"] for link in reversed(parent.lineage))]
    return [{"checksum": checksum, "added": data} for checksum, data in zip(checksums, added, strict=True)]
