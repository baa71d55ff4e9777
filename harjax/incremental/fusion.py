"""Transfer A and B, and their fusion (Zhao, Li and Gao 2020), on any dataset."""

import dataclasses
import os
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.hardware import hosts, machine
from harjax.incremental import shots
from harjax.incremental.inheritance import child_of
from harjax.incremental.learning import learn
from harjax.incremental.remembering import with_exemplars
from harjax.incremental.update import Update
from harjax.models.estimators import is_estimator
from harjax.results.metrics import score
from harjax.results.tracking import tracked
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint


@hosts.alone()
@machine.in_float32()
def transfer(
    checkpoint: str | os.PathLike,
    config: FinetuneConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Continues a network twice on new people, and fuses the two by averaging their probabilities.

    The last `config.holdout` of each person's each class is kept for scoring. Of the rest, A learns from
    the first two thirds and chooses its epoch on the last; B learns from the last two and chooses on the
    first. `workdir` then holds the fused model, and its folders `a` and `b` the two parts.

    Arguments are as for `finetune`.

    Returns:
        The content of result.json: as for `finetune`, with the scores of `a` and `b` beside `after`.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4])
        >>> result = harjax.transfer("runs/a", config, "runs/fused")
        >>> sorted(result["new_subjects"])
        ['a', 'after', 'b', 'before']
    """
    if config.shots or config.per_subject or config.validation_size:
        raise InputError(
            "Transfer divides all of everyone's windows. Leave out --shots, --per_subject and --validation_size."
        )
    update = Update.of_command("transfer", checkpoint, config, workdir, data, model)
    folder, parent, recipe, windows = update.folder, update.parent, update.recipe, update.windows
    if is_estimator(parent.config.model):
        raise InputError(f"Transfer takes a network, not {parent.config.model}. Use finetune.")
    whole, third, splits = shots.within_recordings(windows, update.flags), (1 - update.flags.holdout) / 3, {}
    for name, first, checked in (("a", 0, 2), ("b", 1, 0)):
        train = shots.between(windows, first * third, (first + 2) * third)
        if not len(train):
            raise InputError("Too few windows of each class to divide into thirds. Use finetune.")
        validation = shots.apart_from(
            windows, train, shots.between(windows, checked * third, (checked + 1) * third)
        )
        splits[folder / name] = Split(
            train, validation, whole.test, np.setdiff1d(np.arange(len(windows)), train)
        )
    with update.claim(), tracked(folder, update.flags.track) as tracker:
        a, b = learn(update, splits, tracker)
        fused = _fuse(child_of(update.start, recipe, windows, whole), {"a": a, "b": b})
        checkpoints.save_unless_there(folder, fused := with_exemplars(fused, parent, recipe, windows, whole))
        models = {"before": parent, "a": a, "b": b, "after": fused}
        predicted = {stage: update.on_new([model], [whole.test]) for stage, model in models.items()}
        result = {
            "update_windows": len(whole.train),
            "new_subjects": {stage: score(own) for stage, own in predicted.items()},
            "old_subjects": {stage: update.on_old([model]) for stage, model in models.items()},
        }
        update.write_report(scored := update.write_result(result, fused, test=predicted["after"]), fused)
    return scored.result


def _fuse(blank: Checkpoint, parts: dict[str, Checkpoint]) -> Checkpoint:
    """Makes one checkpoint whose columns are those of all the parts."""
    arrays = dict(blank.arrays)
    progress: dict[str, dict[str, Any]] = {}
    for name, part in parts.items():
        arrays |= checkpoints.flatten(f"best.{name}", part.under("best"))
        progress |= {f"{name}.{column}": own for column, own in part.progress.items()}
    return dataclasses.replace(blank, progress=progress, arrays=arrays)
