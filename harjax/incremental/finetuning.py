"""`harjax finetune`: continues a checkpoint with new people, and measures what it gained and forgot."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig, with_validation
from harjax.config.user_code import Named
from harjax.data.splits import Split, in_natural_order
from harjax.hardware import hosts, machine
from harjax.incremental import shots
from harjax.incremental.learning import learn
from harjax.incremental.update import Update
from harjax.results.metrics import score
from harjax.results.tracking import tracked
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.files import file_name
from harjax.training.scoring import Scored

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
        `other_recordings`, and for `old_subjects`. After shots, the first two also have `by_name`, the score
        with each person's adapter.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4], shots=5)
        >>> scores = harjax.finetune("runs/a", config, "runs/more")["new_subjects"]
        >>> gain = scores["after"]["accuracy"] - scores["before"]["accuracy"]
    """
    update = Update.of_command("finetune", checkpoint, with_validation(config), workdir, data, model)
    finetuning = Finetuning(update)
    for note in finetuning.notes:
        log.info("%s", note)
    with update.claim(), tracked(update.folder, update.flags.track) as tracker:
        children = learn(update, finetuning.splits, tracker)
        scored = finetuning.write_scores(children)
        update.write_report(scored, finetuning.model_among(children))
    return scored.result


class Finetuning:
    """The models of one fine-tune, be it a command or a sweep's trial, and their scores.

    Attributes:
        splits: Each model's windows, by its folder. First come those that the user gets. The others learn from the
            first recordings alone, and measure whether the gain outlasts them.
    """

    def __init__(self, update: Update) -> None:
        self.update, folder, flags, windows = update, update.folder, update.flags, update.windows
        self._whole, later = shots.within_recordings(windows, flags), shots.across_recordings(windows, flags)
        self._usual = _by_model(folder, windows, self._whole, flags.per_subject)
        repeats = _by_model(folder / "other_recordings", windows, later, flags.per_subject)
        self._repeats = {place: split for place, split in repeats.items() if len(split.test)}
        self.splits, self.notes = self._usual | self._repeats, _notes(windows, flags, self._whole, later)
        update.head["notes"] += self.notes

    def rows(self, part: str) -> list[np.ndarray]:
        """Returns the `test` or `validation` rows of each model that the user gets."""
        return [getattr(split, part) for split in self._usual.values()]

    def model_among(self, children: list[Checkpoint]) -> Checkpoint | None:
        """Returns the model that the user gets, unless there are several."""
        return children[0] if len(self._usual) == 1 else None

    def write_scores(self, children: list[Checkpoint]) -> Scored:
        """Takes a trained model for each of the `splits`."""
        update, whole = self.update, self._whole
        learned, repeated = children[: len(self._usual)], children[len(self._usual) :]
        predictions = {part: update.on_new(learned, self.rows(part)) for part in ("test", "validation")}
        result = {
            "models": {
                name: place.relative_to(update.folder).as_posix()
                for place, split in self._usual.items()
                for name in in_natural_order(update.windows.subject[split.train])
            },
            "epochs": update.flags.epochs,
            "update_windows": len(whole.train),
            "new_subjects": {
                "before": score(update.on_new([update.parent], [whole.test])),
                "after": score(predictions["test"]),
                **_by_name(update, learned, self.rows("test")),
            },
            "other_recordings": _other_recordings(
                update, repeated, [own.test for own in self._repeats.values()]
            ),
            "old_subjects": {
                "before": update.on_old([update.parent] * len(learned)),
                "after": update.on_old(learned),
            },
        }
        if update.flags.validation_size is not None:  # These are what a sweep ranks by and reports.
            result |= {
                "best_epoch": max(
                    own.get("best_epoch", 0) for model in learned for own in model.progress.values()
                ),
                "validation": score(predictions["validation"], validating=True),
                "test": score(predictions["test"]),
            }
        return update.write_result(result, self.model_among(children), **predictions)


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
    return {
        "before": score(before),
        "after": score(update.on_new(children, rows)),
        **_by_name(update, children, rows),
    }


def _by_name(update: Update, children: list[Checkpoint], rows: list[np.ndarray]) -> dict[str, Any]:
    if not (any(child.adapters for child in children) and any(map(len, rows))):
        return {}
    return {"by_name": score(update.on_new_by_name(children, rows))}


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
    return notes
