"""What a continued checkpoint takes over from its parent, beside the weights."""

import dataclasses

import numpy as np

from datasets_builders.schema import Windows
from harjax.data import profile
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.origins import of_stored_names, origins, same_people
from harjax.data.samples import Sample
from harjax.data.splits import Split, in_natural_order
from harjax.incremental.update_settings import UpdateSettings
from harjax.models.decoder import Decoder
from harjax.models.poses import MOST_POSES, Poses
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.training.plan import lineage
from harjax.training.warm_start import WarmStart


def untouched_reference(parent: Checkpoint, windows: Windows) -> Sample:
    """Returns the parent's validation windows, less those of anyone who is now being learned from."""
    reference = parent.windows("reference")
    return reference[~same_people(reference.origin, origins(windows))]


def child_of(start: WarmStart, update: UpdateSettings, windows: Windows, split: Split) -> Checkpoint:
    """Returns the checkpoint, but for its weights, of the parent after it has learned from the split."""
    parent, rows, random = start.parent, split.train, np.random.default_rng(update.config.seed)
    learned = np.union1d(rows, split.unlabelled) if update.unlabelled else rows
    child = lineage(update.config, windows, dataclasses.replace(split, train=learned), start)
    most = update.config.replay_windows or 0
    fresh = rows[balanced_rows(windows.label[rows], windows.subject[rows], most, random)]
    pool = parent.windows("replay") + Sample.of(windows, fresh)
    replay = pool[balanced_rows(pool.label, pool.subject, most, random)]
    poses = parent.poses
    if update.pose:
        shown = Sample.of(windows, random_rows(rows, MOST_POSES, random))
        poses = Poses.of(shown.signal, shown.length, shown.label, windows.schema, update.pose).after(poses)
    subjects = {"train": in_natural_order(parent.subjects["train"] + child.subjects["train"])}
    for part in ("validation", "test"):
        names = np.array(parent.subjects[part], str)
        learned_from = same_people(of_stored_names(parent.config.dataset, names), origins(windows)[rows])
        subjects[part] = names[~learned_from].tolist()
    return dataclasses.replace(
        child,
        subjects=subjects,
        profile=profile.merge(parent.profile, profile.of_rows(windows, rows, random)),
        parent={**(child.parent or {}), "strengths": update.strengths},
        arrays=child.arrays
        | replay.to_arrays("replay")
        | untouched_reference(parent, windows).to_arrays("reference")
        | checkpoints.flatten("poses", poses)
        | checkpoints.flatten("decoder", _decoder(parent, update, windows, rows)),
    )


def _decoder(parent: Checkpoint, update: UpdateSettings, windows: Windows, rows: np.ndarray) -> Decoder:
    """Adds the bouts of new classes to the parent's. A few shots do not show how long those last."""
    decoder = Decoder.of(windows, rows[:0] if update.few_shot else rows)
    return decoder.after(parent.decoder) if parent.decoder else decoder
