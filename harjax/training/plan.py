"""All that is settled about a model before it trains, be it a run, a sweep's trial or an update."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config, portable
from harjax.data import profile
from harjax.data.cohorts import seen_by_cohort
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.origins import END, START, dataset_of, origins
from harjax.data.record import Record, Role
from harjax.data.samples import Sample
from harjax.data.splits import Split, labelled
from harjax.errors import InputError
from harjax.models.decoder import Decoder
from harjax.results import outputs, verdicts
from harjax.storage.checkpoints import Checkpoint, flatten
from harjax.training import diagnostics, init_flag
from harjax.training.warm_start import WarmStart

_FOREVER_US = 1 << 60


class Plan(NamedTuple):
    """`blank` is the checkpoint but for its weights and progress, and `head` the result but for its scores."""

    workdir: Path
    config: Config
    split: Split
    blank: Checkpoint
    head: dict[str, Any]
    start: WarmStart | None


def plan_of(workdir: Path, config: Config, windows: Windows, split: Split, notes: Iterable[str] = ()) -> Plan:
    """Plans a run of `train` or a trial."""
    start = init_flag.start_of(config, windows.schema)
    head = outputs.result_head("train", config.model, windows)
    blank = blank_checkpoint(config, windows, split, start)
    head["notes"] += [*notes, *(start.notes() if start else ()), *diagnostics.left_out(windows, split)]
    head["warnings"] += diagnostics.warnings(config, windows, split)
    if start and start.parent.schema.simulated and not windows.schema.simulated:
        head["warnings"].append("The checkpoint of --init was trained on simulated data.")
    head |= foreseen(blank.record, windows, split.validation, split.test)
    head["leaking"] |= config.split == "window"
    return Plan(workdir, config, split, blank, head, start)


def foreseen(record: Record, windows: Windows, validation: np.ndarray, test: np.ndarray) -> dict[str, bool]:
    """Returns the flags that the scores of these rows will have, for the files that are written before them."""
    found = [
        verdicts.met(windows.subject[rows], record.findings(origins(windows)[rows]), validating)
        for rows, validating in ((labelled(windows, validation), True), (labelled(windows, test), False))
    ]
    return verdicts.flags(key for met in found for key in met)


def blank_checkpoint(
    config: Config, windows: Windows, split: Split, start: WarmStart | None = None
) -> Checkpoint:
    """Returns what a run's checkpoints say of its data and its line: all but its weights and progress."""
    blank, random = lineage(config, windows, split, start), np.random.default_rng(config.seed)
    rows = np.setdiff1d(split.train, split.unlabelled)  # Only true labels are worth rehearsing.
    replay = rows[
        balanced_rows(windows.label[rows], windows.subject[rows], config.replay_windows or 0, random)
    ]
    reference = random_rows(labelled(windows, split.validation), config.reference_windows or 0, random)
    arrays = Sample.of(windows, replay).to_arrays("replay")
    arrays |= Sample.of(windows, reference).to_arrays("reference")
    if windows.schema.classes:
        arrays |= flatten(
            "decoder", Decoder.of(windows, labelled(windows, np.union1d(rows, split.validation)))
        )
    if config.pseudo_labels:
        arrays["guessed"] = windows.label[split.unlabelled]
    traits = profile.of_rows(windows, split.train, random)
    return dataclasses.replace(blank, profile=traits, arrays=blank.arrays | arrays)


def lineage(config: Config, windows: Windows, split: Split, start: WarmStart | None) -> Checkpoint:
    """Returns a checkpoint that says only where it starts from, and who and what it has met."""
    subjects, dataset, origin = split.subjects(windows), dataset_of(windows), origins(windows).copy()
    # A split at random leaks whether or not windows overlap, so it counts as having met each recording whole.
    if config.split == "window" and not (start and start.same_task):
        origin[:, [START, END]] = -_FOREVER_US, _FOREVER_US
    record = start.parent.record if start else Record()
    record = record.adding(Role.LABELLED, origin[np.setdiff1d(split.train, split.unlabelled)])
    record = record.adding(Role.UNLABELLED, origin[np.intersect1d(split.train, split.unlabelled)])
    record = record.adding(Role.VALIDATION, origin[labelled(windows, split.validation)])
    return Checkpoint(
        config=portable(config),
        schema=windows.schema,
        subjects=subjects,
        seen=seen_by_cohort(dataset, subjects["train"], start.parent.seen if start else None),
        profile={},
        parent=start.link(dataset, subjects["train"], len(split.train)) if start else None,
        arrays={"record": record.rows},
    )


def refuse_other_data(workdir: Path, stored: Checkpoint, blank: Checkpoint) -> None:
    """Refuses to go on if the same files now give other windows, as after a reader was corrected."""
    same = (stored.schema, stored.subjects) == (blank.schema, blank.subjects)
    same &= stored.config.flat_channels == blank.config.flat_channels
    if not (same and profile.agree(stored.profile, blank.profile)):
        raise InputError(
            f"{workdir} was trained on other windows than its data gives now, as harjax reads the files otherwise.\n"
            "Its model still opens. To train on the data as it is read now, use a new --workdir."
        )
