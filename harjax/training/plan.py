"""A plan: all that is settled about one model before it trains, be it a run, a sweep's trial or an update."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import PRIVATE, Config, without
from harjax.data import profile
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.origins import END, START, dataset_of, origins
from harjax.data.record import Record, Role
from harjax.data.samples import Sample
from harjax.data.splits import Split, labelled
from harjax.errors import InputError
from harjax.models.decoder import Decoder
from harjax.results import verdicts
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.storage.kept_windows import KeptWindows
from harjax.training.program import Program
from harjax.training.warm_start import WarmStart

_FOREVER_US = 1 << 60


class Plan(NamedTuple):
    """One model to train.

    Attributes:
        workdir: Where its checkpoints and its history go.
        config: Its resolved settings.
        program: Those that are compiled in, or None if it is no network.
        windows: The data.
        split: Its rows of the data.
        start: The checkpoint that it starts from, if any.
        blank: Its checkpoint, without weights and progress.
        head: Its result, without scores.
    """

    workdir: Path
    config: Config
    program: Program | None
    windows: Windows
    split: Split
    start: WarmStart | None
    blank: Checkpoint
    head: dict[str, Any]

    def rows(self, part: str) -> np.ndarray:
        """Returns the `test` or the `validation` rows that have labels."""
        return labelled(self.windows, getattr(self.split, part))


def expected_caveats(record: Record, windows: Windows, split: Split) -> dict[str, bool]:
    """Returns the caveats that a split's scores will have, for the files that are written during training."""
    keys: list[str] = []
    for part in ("validation", "test"):
        rows = labelled(windows, getattr(split, part))
        keys += verdicts.met(
            windows.subject[rows], record.findings(origins(windows)[rows]), part == "validation"
        )
    return verdicts.flags(keys)


def blank_checkpoint(
    config: Config, windows: Windows, split: Split, start: WarmStart | None = None
) -> Checkpoint:
    """Returns a run's checkpoint without weights and progress: its lineage, kept windows and data profile."""
    blank, random = lineage(config, windows, split, start), np.random.default_rng(config.seed)
    rows = np.setdiff1d(split.train, split.unlabelled)  # Only true labels are worth rehearsing.
    replay = rows[
        balanced_rows(windows.label[rows], windows.subject[rows], config.replay_windows or 0, random)
    ]
    held_out = random_rows(labelled(windows, split.validation), 2 * (config.reference_windows or 0), random)
    generation = len(blank.lineage)
    arrays: dict[str, np.ndarray] = {}
    guard, reference = Sample.of(windows, held_out, generation).halves()
    kept = KeptWindows.of(replay=Sample.of(windows, replay, generation), guard=guard, reference=reference)
    if windows.schema.classes:
        arrays |= flatten(
            "decoder", Decoder.of(windows, labelled(windows, np.union1d(rows, split.validation)))
        )
    if config.pseudo_labels:
        arrays["guessed"] = windows.label[split.unlabelled]
    traits = profile.of_rows(windows, split.train, random)
    return dataclasses.replace(blank, profile=traits, kept_windows=kept).with_arrays(arrays)


def lineage(config: Config, windows: Windows, split: Split, start: WarmStart | None) -> Checkpoint:
    """Returns a checkpoint that has only its parent, and the record of the people and recordings that it meets."""
    subjects = {part: len(names) for part, names in split.subjects(windows).items()}
    origin = origins(windows).copy()
    # A split at random leaks whether or not windows overlap, so it counts as having met each recording whole.
    if config.split == "window" and not (start and start.same_task):
        origin[:, [START, END]] = -_FOREVER_US, _FOREVER_US
    record = start.parent.record if start else Record()
    record = record.adding(Role.LABELLED, origin[np.setdiff1d(split.train, split.unlabelled)])
    record = record.adding(Role.UNLABELLED, origin[np.intersect1d(split.train, split.unlabelled)])
    record = record.adding(Role.VALIDATION, origin[labelled(windows, split.validation)])
    return Checkpoint(
        config=without(config, PRIVATE),
        schema=windows.schema,
        subjects=subjects,
        profile={},
        parent=start.link(dataset_of(windows), subjects["train"], len(split.train)) if start else None,
        arrays={"record": record.rows},
    )


def refuse_other_data(workdir: Path, stored: Checkpoint, blank: Checkpoint) -> None:
    """Refuses to go on if the same files now give other windows, as after a reader was corrected."""
    same = (stored.schema, stored.config.flat_channels) == (blank.schema, blank.config.flat_channels)
    # An update of an earlier release also counts its parent's subjects.
    same &= stored.subjects == blank.subjects or bool(blank.parent)
    if not (same and profile.agree(stored.profile, blank.profile)):
        raise InputError(
            f"{workdir} was trained on other windows than its data gives now, as harjax reads the files otherwise.\n"
            "Its model still opens. To train on the data as it is read now, use a new --workdir."
        )
