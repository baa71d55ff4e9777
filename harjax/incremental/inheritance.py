"""What a continued checkpoint takes over from its parent."""

import dataclasses
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config, settings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.training import AugmentationSettings
from harjax.data.cohorts import cohort
from harjax.data.profile import merge, profile
from harjax.data.replay import Sample, balanced_rows, random_rows
from harjax.data.splits import in_natural_order
from harjax.errors import InputError
from harjax.features.channels import shows_gravity
from harjax.models.architecture import Weights
from harjax.models.estimators import is_estimator
from harjax.models.poses import MOST_POSES, Poses
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint

_SHARE_OF_RATE, _SHARE_OF_RATE_FOR_SHOTS = 1 / 2, 1 / 8
_ORIGINAL = ("learning_rate", *settings.declared(AugmentationSettings))
# Below the margin of 4 that label smoothing leaves a sure answer, so that only doubtful ones change.
_POSE_STRENGTH = 3.0


def _original(parent: Checkpoint) -> dict[str, Any]:
    """Returns the rate and augmentation that the first of a line of checkpoints was trained with."""
    return (
        parent.parent["original"]
        if parent.parent
        else {name: getattr(parent.config, name) for name in _ORIGINAL}
    )


def pose_strength(parent: Checkpoint, update: FinetuneConfig) -> float:
    """Returns `--pose`, or its default."""
    possible = shows_gravity(parent.schema) and not is_estimator(parent.config.model)
    if update.pose and not possible:
        raise InputError("--pose needs acc_x, acc_y and acc_z with gravity. Leave it out.")
    return _POSE_STRENGTH * bool(possible and update.shots) if update.pose is None else update.pose


def training_config(parent: Checkpoint, update: FinetuneConfig) -> Config:
    """Returns the parent's config with the update's schedule and augmentation."""
    if is_estimator(parent.config.model):
        return parent.config
    original = _original(parent)
    if update.shots:
        # Augmentation would blur the little that shots say of a person. A model for any orientation stays one.
        inherited = dict.fromkeys(original, 0.0) | {"rotation": 180.0 * (original["rotation"] == 180)}
    else:
        inherited = dict(original)
    inherited["learning_rate"] = original["learning_rate"] * (
        _SHARE_OF_RATE_FOR_SHOTS if update.shots else _SHARE_OF_RATE
    )
    given = {name: getattr(update, name) for name in ("replay_windows", *_ORIGINAL)}
    return dataclasses.replace(
        parent.config,
        **inherited | {name: value for name, value in given.items() if value is not None},
        epochs=update.epochs,
        batch_size=update.batch_size,
        schedule="cosine",
        warmup_epochs=update.epochs / 10,
        warmup_factor=0.0,
        patience=0,
        select="accuracy",
        average_epochs=0,
        seed=update.seed,
    )


def grown(weights: Weights, classes: int) -> Weights:
    """Adds outputs to the head and keeps the old ones. A new output is their mean, so it never wins yet."""
    parameters = dict(weights.parameters)
    for name in ("head.kernel", "head.bias"):
        old = parameters[name]
        new = np.repeat(old.mean(axis=-1, keepdims=True), classes - old.shape[-1], axis=-1)
        parameters[name] = np.concatenate([old, new], axis=-1)
    return weights._replace(parameters=parameters)


def untouched_reference(parent: Checkpoint, dataset: str, subjects: np.ndarray) -> Sample:
    """Returns the parent's validation windows, less those of anyone who is now being learned from."""
    reference = parent.windows("reference")
    if cohort(dataset) != cohort(parent.config.dataset):
        return reference
    return reference[~np.isin(reference.subject, subjects)]


def replay_of(parent: Checkpoint, config: Config) -> Sample:
    """Returns as much of the parent's replay memory as the config asks for."""
    replay, random = parent.windows("replay"), np.random.default_rng(config.seed)
    return replay[balanced_rows(replay.label, replay.subject, config.replay_windows or 0, random)]


def child_of(
    parent: Checkpoint,
    config: Config,
    dataset: str,
    windows: Windows,
    rows: np.ndarray,
    reference: Sample,
    pose: float = 0.0,
) -> Checkpoint:
    """Returns the checkpoint, but for its weights, of the parent after learning from `rows`."""
    random, most = np.random.default_rng(config.seed), config.replay_windows or 0
    fresh = rows[balanced_rows(windows.label[rows], windows.subject[rows], most, random)]
    pool = parent.windows("replay") + Sample.of(windows, fresh)
    replay = pool[balanced_rows(pool.label, pool.subject, most, random)]
    people, group = windows.subject[rows].tolist(), cohort(dataset)
    link: dict[str, Any] = {
        "checksum": parent.identity,
        "added": {"dataset": dataset, "subjects": in_natural_order(people), "windows": len(rows)},
        "parent": parent.parent,
        "original": _original(parent),
    }
    poses = parent.poses
    if pose:
        shown = Sample.of(windows, random_rows(rows, MOST_POSES, random))
        poses = Poses.of(shown.signal, shown.length, shown.label, windows.schema, pose).after(poses)
    held_out = {
        part: [
            name for name in parent.subjects[part] if group != cohort(config.dataset) or name not in people
        ]
        for part in ("validation", "test")
    }
    return Checkpoint(
        config=config,
        schema=windows.schema,
        subjects={"train": in_natural_order(parent.subjects["train"] + people), **held_out},
        seen=parent.seen | {group: in_natural_order(parent.seen.get(group, []) + people)},
        profile=merge(
            parent.profile, profile(Sample.of(windows, random_rows(rows, 2000, random)), windows.schema)
        ),
        parent=link,
        arrays=replay.to_arrays("replay")
        | reference.to_arrays("reference")
        | checkpoints.flatten("poses", poses),
    )
