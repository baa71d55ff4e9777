"""What a continued checkpoint takes over from its parent, beside the weights."""

import dataclasses

import numpy as np

from harjax.config import Config
from harjax.data import profile
from harjax.data.drawing import balanced_rows, groups_by_class, in_turns, random_rows
from harjax.data.samples import Sample
from harjax.data.splits import Split
from harjax.incremental.parent import UpdateData
from harjax.models.decoder import Decoder
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.storage.kept_windows import KeptWindows
from harjax.training.plan import lineage
from harjax.training.warm_start import WarmStart

# Once a line has more generations than this, they share the room for held-out windows.
_GENERATIONS_KEPT_WHOLE = 4


def child_of(
    start: WarmStart,
    data: UpdateData,
    split: Split,
    *,
    few_shot: bool = False,
    unlabelled: bool = False,
) -> Checkpoint:
    """Returns the checkpoint, but for its weights, of the parent after it has learned from the split."""
    parent, config, windows = start.parent, start.config, data.new
    random, generation = np.random.default_rng(config.seed), len(parent.lineage) + 1
    learned = np.union1d(split.train, split.unlabelled) if unlabelled else split.train
    child = lineage(config, windows, dataclasses.replace(split, train=learned), start)

    most, rows = config.replay_windows or 0, split.train
    fresh = rows[balanced_rows(windows.label[rows], windows.subject[rows], most, random)]
    pool = data.kept["replay"] + Sample.of(windows, fresh, generation)
    replay = pool[balanced_rows(pool.label, pool.subject, most, random)]
    traits = profile.merge(parent.profile, profile.of_rows(windows, split.train, random))
    held_out = random_rows(
        np.union1d(split.validation, split.test), 2 * (config.reference_windows or 0), random
    )
    guard, reference = (
        _thinned(data.kept[kind] + half, config, random)
        for kind, half in zip(
            ("guard", "reference"), Sample.of(windows, held_out, generation).halves(), strict=True
        )
    )

    # A few shots do not show how long the bouts of a new class last.
    decoder = Decoder.of(windows, split.train[:0] if few_shot else np.union1d(split.train, split.validation))
    return dataclasses.replace(
        child.with_arrays(flatten("decoder", decoder.after(parent.decoder) if parent.decoder else decoder)),
        profile=traits,
        kept_windows=KeptWindows.of(
            replay=replay, guard=guard, reference=reference, shown=data.kept["shown"]
        ),
    )


def _thinned(sample: Sample, config: Config, random: np.random.Generator) -> Sample:
    """Every generation's every class keeps an equal share."""
    order = random.permutation(len(sample))
    group = groups_by_class(sample.generation, sample.label)
    room = _GENERATIONS_KEPT_WHOLE * (config.reference_windows or 0)
    return sample[np.sort(order[in_turns(group[order])[:room]])]
