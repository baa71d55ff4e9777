"""The steps around the learning that `finetune` and `transfer` share: preparing, claiming and scoring."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config import settings
from harjax.config.data import TargetSettings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named, is_custom
from harjax.data.cohorts import among
from harjax.data.loading import named_for
from harjax.data.matching import matched
from harjax.data.rows import select
from harjax.data.samples import Sample, followed_by
from harjax.data.splits import in_natural_order
from harjax.hardware import machine
from harjax.incremental.inheritance import NewData, untouched_reference
from harjax.incremental.update_recipe import Recipe, recipe_for
from harjax.inference.prediction import predictions_of
from harjax.results import outputs, tracking
from harjax.results.metrics import Predictions
from harjax.storage import opening, workdir
from harjax.storage.checkpoints import Checkpoint
from harjax.training import preflight


def prepare(
    checkpoint: str | os.PathLike,
    flags: FinetuneConfig,
    folder: Path,
    data: Windows | None,
    model: Named | None,
) -> tuple[FinetuneConfig, Checkpoint, Recipe, NewData]:
    """Returns the flags as they are recorded, the parent, how to continue it, and on what. It writes nothing."""
    flags = workdir.with_own_defaults(folder, named_for(flags, data))
    tracking.require_clients(flags.track)
    machine.start(flags)
    parent = opening.find(as_path(checkpoint), model)
    workdir.refuse_inside(folder, as_path(checkpoint))
    preflight.check_parent(parent)
    recipe = recipe_for(parent, flags, workdir.defaults_of(folder).derived)
    target = settings.project(flags, TargetSettings)
    windows = matched(target, data, parent.config, parent.schema, keep_unlabelled=flags.unlabelled)
    preflight.check(recipe.config, windows)
    if (labelled := windows.label >= 0).all():
        return flags, parent, recipe, NewData(flags.dataset, windows)
    return (
        flags,
        parent,
        recipe,
        NewData(flags.dataset, select(windows, labelled), select(windows, ~labelled)),
    )


@contextlib.contextmanager
def claim(
    folder: Path, command: str, flags: FinetuneConfig, parent: Checkpoint, windows: Windows
) -> Iterator[tracking.Tracking]:
    """Holds the workdir, for this parent and this data, and tracks it."""
    inputs = {"data": windows.fingerprint, "checkpoint": parent.identity}
    if is_custom(parent.config.model):
        inputs["network's code"] = parent.config.model
    with (
        workdir.claim(folder, command, flags, inputs, simulated=windows.schema.simulated),
        tracking.tracked(folder, flags.track) as tracker,
    ):
        yield tracker


def result_head(command: str, parent: Checkpoint, new: NewData, *, rehearsing: bool) -> dict[str, Any]:
    """Starts result.json, with warnings of whatever weakens its scores."""
    head = outputs.result_head(command, new.dataset, parent.config.model, new.windows, [parent.config.split])
    warnings, reference = outputs.caveat_warnings(head), untouched_reference(parent, new)
    if seen := among(parent.seen, new.dataset, new.windows.subject):
        warnings.append(
            f"The parent has seen subjects {', '.join(seen)}. If these are the same "
            "recordings, their scores are partly scores on its training data."
        )
    if dropped := set(parent.windows("reference").subject) - set(reference.subject):
        warnings.append(
            f"Validation subjects {', '.join(in_natural_order(dropped))} are now learned from, so they no "
            "longer measure forgetting. --subjects can leave them out."
        )
    elif not len(reference):
        warnings.append("The parent keeps no validation windows, so forgetting is not measured.")
    if parent.under("exemplars") and not parent.under("shown"):
        warnings.append(
            "The parent kept no raw windows, so its exemplars are lost. Give their people's shots again."
        )
    if rehearsing and not len(parent.windows("replay")):
        warnings.append("The parent keeps no replay memory, so nothing old is rehearsed.")
    return head | {"warnings": warnings}


def predict(
    checkpoint: Checkpoint, windows: Windows, rows: np.ndarray, reference: Sample
) -> tuple[Predictions, Predictions]:
    """Returns a model's predictions on rows of the new windows, and on the earlier validation windows."""
    joined = followed_by(windows, reference)
    old_rows = np.arange(len(windows), len(joined))
    return predictions_of(checkpoint, joined, rows), predictions_of(checkpoint, joined, old_rows)
