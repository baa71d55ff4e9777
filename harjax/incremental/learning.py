"""Continues one parent on several splits of the new windows at once."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from harjax.data.drawing import balanced_rows
from harjax.data.splits import Split
from harjax.errors import DivergedError
from harjax.hardware import machine, memory
from harjax.incremental.inheritance import child_of
from harjax.incremental.remembering import with_exemplars
from harjax.incremental.update import Update
from harjax.models.estimators import is_estimator
from harjax.results.tracking import Tracking
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.training import sizing
from harjax.training.fitting import fitted
from harjax.training.loader import DataLoader
from harjax.training.plan import Plan, foreseen
from harjax.training.run import Run, train_together


def plan_of_update(update: Update, folder: Path, split: Split) -> Plan:
    """Plans one model, which learns from a split and rehearses the parent's memory. Rows are of `with_memory`."""
    config, windows, start = update.recipe.config, update.windows, update.start
    replay, random = start.parent.windows("replay"), np.random.default_rng(config.seed)
    rehearsed = len(windows) + balanced_rows(replay.label, replay.subject, config.replay_windows or 0, random)
    blank = child_of(start, update.recipe, windows, split)
    record = blank.record.personalised(start.parent.record)
    head = update.head | foreseen(record, windows, split.validation, split.test)
    # A few shots are repeated until they weigh as much as the memory.
    rows = np.concatenate([np.tile(split.train, max(1, round(len(rehearsed) / len(split.train)))), rehearsed])
    return Plan(folder, config, dataclasses.replace(split, train=rows), blank, head, start)


def completed(update: Update, run: Run, split: Split) -> Checkpoint:
    """Returns a trained run's model with its exemplars, and saves it, as the loop knows nothing of them."""
    child = with_exemplars(run.checkpoint(), update.parent, update.recipe, update.windows, split)
    if child.under("exemplars"):
        checkpoints.save_unless_there(run.workdir, child)
    return child


def learn(update: Update, splits: Mapping[Path, Split], tracker: Tracking) -> list[Checkpoint]:
    """Continues the parent once for each split, saving in its folder, and returns the checkpoints."""
    config, learned = update.recipe.config, []

    def plan(folder: Path) -> Plan:
        tracker.follow(folder)
        return plan_of_update(update, folder, splits[folder])

    if is_estimator(config.model):
        for folder in splits:
            learned.append(fitted(plan(folder), update.with_memory))
            tracker.end(folder, "done")
        return learned
    program, devices, memory_bytes = (
        update.start.program,
        machine.devices(config),
        memory.available_bytes(config),
    )
    loader = DataLoader(update.with_memory, program, memory_bytes, update.folder / "features")
    size = sizing.stack_size(program, len(splits), devices, memory_bytes, None)
    placement = sizing.placement(program, size, devices, config.devices)
    for first in range(0, len(splits), size):
        runs = [Run(plan(folder), program, loader) for folder in list(splits)[first : first + size]]
        for run in runs:
            run.resume()
        train_together(runs, program, loader, placement, config.profile and not first)
        for run in runs:
            if run.diverged:
                raise DivergedError(run.divergence())
            learned.append(completed(update, run, splits[run.workdir]))
            tracker.end(run.workdir, "done")
    return learned
