"""Continues one parent on several sets of windows at once."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.rows import take
from harjax.data.samples import followed_by
from harjax.errors import DivergedError
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.incremental import inheritance
from harjax.incremental.inheritance import NewData
from harjax.incremental.remembering import with_exemplars
from harjax.incremental.update_recipe import Recipe
from harjax.models.estimators import is_estimator
from harjax.results import outputs
from harjax.results.tracking import Tracking
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.training.loader import DataLoader
from harjax.training.members import Member, seed_of
from harjax.training.program import Program, hyperparameters_of
from harjax.training.run import Run, train_together
from harjax.training.sizing import stack_size
from harjax.training.step import initial_state


class Task(NamedTuple):
    """One continuation: its folder, the rows that it learns from, and any that choose its epoch."""

    folder: Path
    train: np.ndarray
    validation: np.ndarray = np.zeros(0, np.int64)


def learn(
    parent: Checkpoint,
    recipe: Recipe,
    new: NewData,
    tasks: Sequence[Task],
    head: dict[str, Any],
    scratch: Path,
    tracker: Tracking,
) -> list[Checkpoint]:
    """Continues the parent once for each task, saving in its folder, and returns the checkpoints."""
    config = recipe.config
    if is_estimator(config.model):
        return [_add_blocks(parent, recipe, new, task, head, tracker) for task in tasks]
    # A few dozen windows would make poor statistics, and the old people's must stay right.
    program = dataclasses.replace(
        Program.of(config, new.windows.schema), frozen=frozenset(), fixed_statistics=True
    )
    if recipe.head_only:
        body = [name for name in program.architecture.blank.parameters if not name.startswith("head.")]
        program = dataclasses.replace(program, frozen=frozenset(body))
    devices, memory_bytes = machine.devices(config), memory.available_bytes(config)
    joined = followed_by(new.windows, inheritance.replay_of(parent, config))
    loader = DataLoader(joined, program, memory_bytes, scratch)
    size = stack_size(program, len(tasks), devices, memory_bytes, None)
    placement = Placement.choose(size * len(program.architecture.columns), program.batch_size, devices)

    def start(task: Task) -> Run:
        rows = _with_replay(task.train, np.arange(len(new.windows), len(joined)))
        members = _members(parent, recipe, program, joined, rows, task.validation)
        run = Run(task.folder, members, inheritance.child_of(parent, recipe, new, task.train), head)
        run.resume()
        tracker.follow(task.folder)
        return run

    learned = []
    for first in range(0, len(tasks), size):
        runs = [start(task) for task in tasks[first : first + size]]
        train_together(runs, program, loader, placement, config.profile and not first)
        for run, task in zip(runs, tasks[first : first + size], strict=True):
            if run.diverged:
                raise DivergedError(run.divergence())
            learned.append(_completed(run, with_exemplars(run.checkpoint(), parent, recipe, new, task.train)))
            tracker.end(run.workdir, "done")
    return learned


def _completed(run: Run, child: Checkpoint) -> Checkpoint:
    """Saves the child's exemplars, which the loop knows nothing of, unless an earlier run has."""
    if child.under("exemplars"):
        stored = checkpoints.latest(run.workdir)
        if stored is None or stored.identity != child.identity:
            checkpoints.save(run.workdir, child)
    return child


def _with_replay(rows: np.ndarray, replay: np.ndarray) -> np.ndarray:
    """A few shots are repeated until they weigh as much as the memory."""
    return np.concatenate([np.tile(rows, max(1, round(len(replay) / len(rows)))), replay])


def _members(
    parent: Checkpoint,
    recipe: Recipe,
    program: Program,
    windows: Windows,
    train: np.ndarray,
    validation: np.ndarray,
) -> list[Member]:
    """Starts each column from the parent's weights."""
    config, classes, members = recipe.config, windows.schema.classes, []
    for column, (name, old) in enumerate(zip(parent.progress, parent.best.columns, strict=True)):
        weights = inheritance.grown(old, len(classes))
        hyperparameters = hyperparameters_of(config, column, classes, windows.label[train])._replace(
            pull=np.float32(recipe.pull), anchor=weights.parameters
        )
        state = initial_state(program, weights, seed_of(config, name))
        members.append(
            Member(
                name,
                config,
                program.objective.order(windows, train),
                validation,
                hyperparameters,
                state,
                weights,
            )
        )
    return members


def _add_blocks(
    parent: Checkpoint, recipe: Recipe, new: NewData, task: Task, head: dict[str, Any], tracker: Tracking
) -> Checkpoint:
    checkpoint = checkpoints.latest(task.folder, set_damaged_aside=True)
    if checkpoint is None:
        estimator = dataclasses.replace(parent, schema=new.windows.schema).estimator()
        history = estimator.fit(take(new.windows.signal, task.train), new.windows.label[task.train], None)
        checkpoint = inheritance.child_of(parent, recipe, new, task.train).with_estimator(estimator, history)
        checkpoints.save(task.folder, checkpoint)
    outputs.write_metrics(task.folder, checkpoint.histories, head)
    tracker.end(task.folder, "done")
    return checkpoint
