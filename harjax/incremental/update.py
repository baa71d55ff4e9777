"""What `finetune` and `transfer` share: a checked parent and data, the workdir, and the result."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named, is_custom
from harjax.data.loading import named_for
from harjax.data.rows import select
from harjax.data.samples import followed_by
from harjax.data.splits import in_natural_order
from harjax.hardware import machine
from harjax.incremental import shots
from harjax.incremental.inheritance import untouched_reference
from harjax.incremental.inputs import Inputs
from harjax.incremental.update_recipe import recipe_for
from harjax.inference.prediction import predictions_of
from harjax.results import metrics, outputs, report, tracking
from harjax.results.metrics import Predictions
from harjax.storage import workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.training import diagnostics, harmless, preflight
from harjax.training.scoring import Scored
from harjax.training.warm_start import WarmStart

log = logging.getLogger(__name__)


class Update:
    """One continuation of a checkpoint. Making it checks everything, and writes nothing.

    Attributes:
        flags: As they are recorded.
        windows: The new people's, in the parent's terms.
        with_memory: Those, and then the parent's replay memory.
        reference: The parent's validation windows, which measure forgetting.
    """

    def __init__(self, command: str, inputs: Inputs, flags: FinetuneConfig, folder: Path) -> None:
        self.folder, self.flags, self.parent, self._inputs = folder, flags, inputs.parent, inputs
        self.recipe = recipe_for(parent := inputs.parent, flags, inputs.derived)
        self.windows, self.with_memory = windows, _ = inputs.windows(flags)
        preflight.check(self.recipe.config, windows)
        self._left_out = self._harmful_augmentations()
        config = harmless.without(self.recipe.config, self._left_out, harmless.unchosen(flags))
        self.recipe = dataclasses.replace(self.recipe, config=config)
        self.start = WarmStart(
            parent, config, windows.schema, True, flags.head_only, flags.pull, (*self._left_out,)
        )
        self.reference = untouched_reference(parent, windows)
        self.head = outputs.result_head(command, parent.config.model, windows)
        self.head["warnings"] += self._warnings()
        self.head["notes"] += self._left_out.values()

    @classmethod
    def of_command(
        cls,
        command: str,
        checkpoint: str | os.PathLike,
        flags: FinetuneConfig,
        workdir: str | os.PathLike,
        data: Windows | None,
        model: Named | None,
    ) -> Self:
        """Takes the arguments of `finetune` or `transfer`."""
        folder = as_path(workdir)
        flags = workdirs.with_own_defaults(folder, named_for(flags, data))
        tracking.require_clients(flags.track)
        machine.start(flags)
        return cls(command, Inputs(checkpoint, folder, data, model), flags, folder)

    def _harmful_augmentations(self) -> harmless.LeftOut:
        """The parent's were tried on its own classes, so only a new class raises the question again."""
        flags, windows = self.flags, self.windows
        if windows.schema.classes == self.parent.schema.classes:
            return {}
        if (left_out := harmless.decided(self.folder)) is None:
            scored_later = shots.across_recordings(windows, flags).test
            learned = np.setdiff1d(shots.within_recordings(windows, flags).train, scored_later)
            rows = np.append(learned, np.arange(len(windows), len(self.with_memory)))
            left_out = harmless.harmful(self.recipe.config, harmless.unchosen(flags), self.with_memory, rows)
            for note in left_out.values():
                log.info("%s", note)
        return left_out

    def _warnings(self) -> list[str]:
        parent, flags, config = self.parent, self.flags, self.recipe.config
        given = [name for name, value in vars(flags).items() if value != getattr(FinetuneConfig, name)]
        warnings = diagnostics.idle_settings(given, config, self.windows.schema)
        if flags.shots and "holdout" in given and not flags.validation_size:
            warnings.append("--holdout has no effect with --shots.")
        if not flags.shots and "split_seed" in given:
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
        if config.replay_windows and not len(parent.windows("replay")):
            warnings.append("The parent keeps no replay memory, so nothing old is rehearsed.")
        return warnings

    def claim(self, *, patient: bool = True) -> contextlib.AbstractContextManager[None]:
        """Holds the workdir, for this parent and this data."""
        windows, labelled = self.windows, self.windows.label >= 0
        data = windows if labelled.all() else select(windows, labelled)
        inputs = {"data": data.fingerprint, **self._inputs.fingerprints}
        if is_custom(self.parent.config.model):
            inputs["network's code"] = self.parent.config.model
        command, simulated = self.head["command"], windows.schema.simulated
        return workdirs.claim(
            self.folder,
            command,
            self.flags,
            inputs,
            patient=patient,
            simulated=simulated,
            **harmless.to_record(self._left_out),
        )

    def on_new(self, models: Sequence[Checkpoint], rows: Sequence[np.ndarray]) -> Predictions:
        """Has each model predict its own rows of the new windows."""
        each = zip(models, rows, strict=True)
        return Predictions.joined(
            [predictions_of(model, self.windows, own, self.parent) for model, own in each]
        )

    def on_new_by_name(self, models: Sequence[Checkpoint], rows: Sequence[np.ndarray]) -> Predictions:
        """As `on_new`, with each person's adapter, where they have one."""
        adapted, parts = [], []
        for model, own in zip(models, rows, strict=True):
            known = model.adapters.people if model.adapters else {}
            for name in in_natural_order(self.windows.subject[own]):
                adapted.append(model.for_person(name if name in known else None))
                parts.append(own[self.windows.subject[own] == name])
        return self.on_new(adapted, parts)

    def on_old(self, models: Sequence[Checkpoint]) -> dict[str, Any] | None:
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
        return Scored(outputs.write_result(self.folder, result, **predictions), predictions)

    def write_report(self, scored: Scored, child: Checkpoint | None) -> None:
        histories = child.histories if child else None
        report.write(
            self.folder, "update", scored.result, self.flags, histories, self.windows, scored.predictions
        )
