"""`harjax finetune`: continues a checkpoint with new people, and measures what it gained and forgot."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig
from harjax.config.user_code import Named
from harjax.data.splits import Split, in_natural_order
from harjax.hardware import hosts, machine
from harjax.incremental import shots
from harjax.incremental.learning import learn
from harjax.incremental.update import Update
from harjax.results.metrics import score
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.files import file_name

log = logging.getLogger(__name__)


@hosts.alone()
@machine.in_float32()
def finetune(
    checkpoint: str | os.PathLike,
    config: FinetuneConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Continues a checkpoint on labelled windows. It needs none of the old data, and is left unchanged.

    Args:
        checkpoint: The workdir of a run, a sweep or an earlier fine-tuning.
        config: The new data and how to learn from it.
        workdir: Where the new checkpoint and the results go.
        data: Windows to use in place of `config.dataset`.
        model: The file or class of the network, if it is your own.

    Returns:
        The content of result.json, with `before` and `after` for `new_subjects`, for their
        `other_recordings`, and for `old_subjects`.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4], shots=5)
        >>> scores = harjax.finetune("runs/a", config, "runs/more")["new_subjects"]
        >>> gain = scores["after"]["accuracy"] - scores["before"]["accuracy"]
    """
    update = Update("finetune", checkpoint, config, workdir, data, model)
    folder, config, windows = update.folder, update.flags, update.windows
    # A second update, from the first recordings alone, measures whether the gain outlasts them.
    usual, later = shots.within_recordings(windows, config), shots.across_recordings(windows, config)
    update.head["notes"] += _notes(windows, config, usual, later)
    splits = _by_model(folder, windows, usual, config.per_subject)
    repeats = _by_model(folder / "other_recordings", windows, later, config.per_subject)
    repeats = {place: split for place, split in repeats.items() if len(split.test)}
    with update.claimed() as tracker:
        children = learn(update, splits | repeats, tracker)
        learned, repeated = children[: len(splits)], children[len(splits) :]
        after = update.on_new(learned, [split.test for split in splits.values()])
        result = {
            "models": {
                name: place.relative_to(folder).as_posix()
                for place, split in splits.items()
                for name in in_natural_order(windows.subject[split.train])
            },
            "epochs": config.epochs,
            "update_windows": len(usual.train),
            "new_subjects": {
                "before": score(update.on_new([update.parent], [usual.test])),
                "after": score(after),
            },
            "other_recordings": _other_recordings(
                update, repeated, [split.test for split in repeats.values()]
            ),
            "old_subjects": {
                "before": update.on_old([update.parent] * len(learned)),
                "after": update.on_old(learned),
            },
        }
        if config.validation_size:  # These two are what a sweep ranks by and reports.
            checked = update.on_new(learned, [split.validation for split in splits.values()])
            result |= {"validation": score(checked, validating=True), "test": score(after)}
        return update.finish(result, after, learned[0] if len(learned) == 1 else None)


def _by_model(folder: Path, windows: Windows, split: Split, per_subject: bool) -> dict[Path, Split]:
    """Returns each model's folder, and its part of the split."""
    if not per_subject:
        return {folder: split}
    people = in_natural_order(windows.subject)
    return {
        folder / "subjects" / file_name(name): split.restricted(windows.subject == name) for name in people
    }


def _other_recordings(update: Update, children: list[Checkpoint], rows: list[np.ndarray]) -> dict[str, Any]:
    if not children:
        return {"before": None, "after": None}
    before = update.on_new([update.parent], [np.concatenate(rows)])
    return {"before": score(before), "after": score(update.on_new(children, rows))}


def _notes(windows: Windows, config: FinetuneConfig, usual: Split, later: Split) -> list[str]:
    asked, counts = config.shots, [len(usual.train), len(usual.validation), len(usual.test)]
    validating = f", validating on {counts[1]:,}" if counts[1] else ""
    notes = [
        f"Learning from {counts[0]:,} windows{validating} and scoring {counts[2]:,}; "
        f"{np.sum(windows.label >= 0) - sum(counts):,} that overlap the former are left out."
    ]
    if short := sum(len(rows) < (asked or 0) for rows in shots.series(windows, by_position=False)):
        notes.append(
            f"{short} pairs of person and class have fewer than {asked} windows, and give all they have."
        )
    if len(later.test):
        notes.append(
            f"A second update, from each person's first recordings, is scored on {len(later.test):,} later windows."
        )
    elif not config.skip_other_recordings:
        notes.append(
            "Nobody has a second recording of an activity, so whether the gain lasts is not measured."
        )
    for note in notes:
        log.info("%s", note)
    return notes
