"""What a continued checkpoint takes over from its parent."""

import dataclasses
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config, portable
from harjax.data.cohorts import among, seen_by_cohort
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.profile import merge, profile
from harjax.data.samples import Sample
from harjax.data.splits import in_natural_order
from harjax.incremental.update_recipe import Recipe, original_settings
from harjax.models.architecture import Weights
from harjax.models.poses import MOST_POSES, Poses
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint

_PROFILE_WINDOWS = 2000


@dataclasses.dataclass(frozen=True)
class NewData:
    """A dataset's name, its labelled windows in the parent's terms, and the others if they are wanted."""

    dataset: str
    windows: Windows
    unlabelled: Windows | None = None


def grown(weights: Weights, classes: int) -> Weights:
    """Adds outputs to the head and keeps the old ones. A new output is their mean, so it never wins yet."""
    parameters = dict(weights.parameters)
    for name in ("head.kernel", "head.bias"):
        old = parameters[name]
        new = np.repeat(old.mean(axis=-1, keepdims=True), classes - old.shape[-1], axis=-1)
        parameters[name] = np.concatenate([old, new], axis=-1)
    return weights._replace(parameters=parameters)


def untouched_reference(parent: Checkpoint, new: NewData) -> Sample:
    """Returns the parent's validation windows, less those of anyone who is now being learned from."""
    reference = parent.windows("reference")
    learned_from = among(
        seen_by_cohort(new.dataset, new.windows.subject), parent.config.dataset, reference.subject
    )
    return reference[~np.isin(reference.subject, learned_from)]


def replay_of(parent: Checkpoint, config: Config) -> Sample:
    """Returns as much of the parent's replay memory as the config asks for."""
    replay, random = parent.windows("replay"), np.random.default_rng(config.seed)
    return replay[balanced_rows(replay.label, replay.subject, config.replay_windows or 0, random)]


def child_of(parent: Checkpoint, recipe: Recipe, new: NewData, rows: np.ndarray) -> Checkpoint:
    """Returns the checkpoint, but for its weights, of the parent after learning from `rows`."""
    config, dataset, windows = recipe.config, new.dataset, new.windows
    random, most = np.random.default_rng(config.seed), config.replay_windows or 0
    fresh = rows[balanced_rows(windows.label[rows], windows.subject[rows], most, random)]
    pool = parent.windows("replay") + Sample.of(windows, fresh)
    replay = pool[balanced_rows(pool.label, pool.subject, most, random)]
    people = windows.subject[rows].tolist()
    link: dict[str, Any] = {
        "checksum": parent.identity,
        "added": {"dataset": dataset, "subjects": in_natural_order(people), "windows": len(rows)},
        "parent": parent.parent,
        "original": original_settings(parent),
    }
    poses = parent.poses
    if recipe.pose:
        shown = Sample.of(windows, random_rows(rows, MOST_POSES, random))
        poses = Poses.of(shown.signal, shown.length, shown.label, windows.schema, recipe.pose).after(poses)
    held_out = {part: parent.subjects[part] for part in ("validation", "test")}
    for part, names in held_out.items():
        learned_from = among(seen_by_cohort(dataset, people), config.dataset, names)
        held_out[part] = [name for name in names if name not in learned_from]
    return Checkpoint(
        config=portable(config),
        schema=windows.schema,
        subjects={"train": in_natural_order(parent.subjects["train"] + people), **held_out},
        seen=seen_by_cohort(dataset, people, parent.seen),
        profile=merge(
            parent.profile,
            profile(Sample.of(windows, random_rows(rows, _PROFILE_WINDOWS, random)), windows.schema),
        ),
        parent=link,
        arrays=replay.to_arrays("replay")
        | untouched_reference(parent, new).to_arrays("reference")
        | checkpoints.flatten("poses", poses),
    )
