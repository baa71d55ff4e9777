"""Transfer A and B, and their fusion (Zhao, Li and Gao 2020), on any dataset."""

import dataclasses
import os
from typing import Any

from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named
from harjax.data.splits import in_natural_order
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.incremental import inheritance, shots, update
from harjax.incremental.learning import Task, learn
from harjax.incremental.remembering import with_exemplars
from harjax.models.estimators import is_estimator
from harjax.results import metrics, outputs, report
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint


@hosts.alone()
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
    if config.shots or config.per_subject:
        raise InputError("Transfer divides all of everyone's windows. Leave out --shots and --per_subject.")
    folder = as_path(workdir)
    config, parent, recipe, new = update.prepare(checkpoint, config, folder, data, model)
    if is_estimator(parent.config.model):
        raise InputError(f"Transfer takes a network, not {parent.config.model}. Use finetune.")
    windows, reference = new.windows, inheritance.untouched_reference(parent, new)
    head = update.result_head("transfer", parent, new, rehearsing=bool(recipe.config.replay_windows))
    third = (1 - config.holdout) / 3
    used = shots.between(windows, 0, 3 * third)
    scored, tasks = shots.apart_from(windows, used), []
    for name, first, checked in (("a", 0, 2), ("b", 1, 0)):
        train = shots.between(windows, first * third, (first + 2) * third)
        if not len(train):
            raise InputError("Too few windows of each class to divide into thirds. Use finetune.")
        validation = shots.between(windows, checked * third, (checked + 1) * third)
        tasks.append(Task(folder / name, train, shots.apart_from(windows, train, validation)))
    with update.claim(folder, "transfer", config, parent, windows) as tracker:
        a, b = learn(parent, recipe, new, tasks, head, folder / "features", tracker)
        fused = _fuse(inheritance.child_of(parent, recipe, new, used), {"a": a, "b": b})
        fused = with_exemplars(fused, parent, recipe, new, used)
        checkpoints.save(folder, fused)
        models = {"before": parent, "a": a, "b": b, "after": fused}
        predicted = {
            stage: update.predict(model, windows, scored, reference) for stage, model in models.items()
        }
        result = head | {
            "subjects": {
                "new": in_natural_order(windows.subject),
                "old": in_natural_order(reference.subject),
                "seen": fused.seen,
            },
            "update_windows": len(used),
            "new_subjects": {stage: metrics.score(own) for stage, (own, _) in predicted.items()},
            "old_subjects": {stage: metrics.score(old) for stage, (_, old) in predicted.items()},
        }
        outputs.write_predictions(folder, predicted["after"][0], result)
        outputs.write_result(folder, result)
        report.write(folder, "update", result, config, fused.histories)
    return result


def _fuse(blank: Checkpoint, parts: dict[str, Checkpoint]) -> Checkpoint:
    """Makes one checkpoint whose columns are those of all the parts."""
    arrays = dict(blank.arrays)
    progress: dict[str, dict[str, Any]] = {}
    for name, part in parts.items():
        arrays |= checkpoints.flatten(f"best.{name}", part.under("best"))
        progress |= {f"{name}.{column}": own for column, own in part.progress.items()}
    return dataclasses.replace(blank, progress=progress, arrays=arrays)
