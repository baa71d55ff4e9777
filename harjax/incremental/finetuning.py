"""`harjax finetune`: continues a checkpoint with new people, and measures what it gained and forgot."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig, with_epochs, with_validation
from harjax.config.user_code import Named
from harjax.data.splits import Split, in_natural_order
from harjax.hardware import hosts, machine
from harjax.incremental import shots
from harjax.incremental.parent import Parent
from harjax.incremental.update import Update
from harjax.results.changes import Pair
from harjax.results.metrics import score
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.files import file_name
from harjax.storage.opening import Source
from harjax.training.execution import Trained
from harjax.training.task import Scored


@hosts.alone()
@machine.in_float32()
def finetune(
    checkpoint: Source,
    config: FinetuneConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Continues a checkpoint on labelled windows. It keeps only what costs no earlier class or people.

    Args:
        checkpoint: The workdir of a run, a sweep or an earlier fine-tuning, or a `Model`.
        config: The new data and how to learn from it.
        workdir: Where the new checkpoint and the results go.
        data: Windows to use in place of `config.dataset`.
        model: The file or class of the network, if it is your own.

    Returns:
        The content of result.json. `verdict.result` is `better`, `same` or `worse`. There is a score `before` and
        `after` for `new_subjects`, for their `other_recordings`, and for `old_subjects`. After shots, the first two
        also have `by_name`, the score when the model is told who the person is.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4], shots=5)
        >>> scores = harjax.finetune("runs/a", config, "runs/more")["new_subjects"]
        >>> gain = scores["after"]["accuracy"] - scores["before"]["accuracy"]
    """
    return Finetuning.run(checkpoint, config, workdir, data, model)


class Finetuning(Update):
    """The task of `finetune`, or of a sweep's trial that continues a checkpoint.

    Its first `splits` are of the models that the user gets. The others learn from each person's first recordings
    alone, and measure whether the gain carries over to later ones.
    """

    command = "finetune"

    def __init__(self, workdir: Path, parent: Parent, config: FinetuneConfig) -> None:
        super().__init__(workdir, parent, config)
        windows = self.windows
        self._whole = shots.within_recordings(windows, config)
        later = shots.across_recordings(windows, config)
        self._delivered = _by_model(workdir, windows, self._whole, config.per_subject)
        repeats = _by_model(workdir / "other_recordings", windows, later, config.per_subject)
        self._repeats = {folder: split for folder, split in repeats.items() if len(split.test)}
        self.splits = self._delivered | self._repeats
        self.head["notes"] += _notes(windows, config, self._whole, later)

    @staticmethod
    def _with_derived_defaults(config: FinetuneConfig) -> FinetuneConfig:
        return with_epochs(with_validation(config))

    def _rows_by_model(self, part: str) -> list[np.ndarray]:
        return [getattr(split, part) for split in self._delivered.values()]

    def rows(self, part: str) -> np.ndarray:
        return np.concatenate(self._rows_by_model(part))

    def score(self, trained: Sequence[Trained]) -> Scored:
        children = dict(zip(self.splits, self.children(trained), strict=True))
        delivered = [children[folder] for folder in self._delivered]
        pairs = {
            "old_subjects": (self.predict_old([self.parent] * len(delivered)), self.predict_old(delivered))
        }
        result: dict[str, Any] = {
            "models": {
                name: folder.relative_to(self.workdir).as_posix()
                for folder, split in self._delivered.items()
                for name in in_natural_order(self.windows.subject[split.train])
            },
            "epochs": self.config.epochs,
            "update_windows": len(self._whole.train),
            "old_subjects": _scores(pairs["old_subjects"], validating=True),
            "other_recordings": {"before": None, "after": None},
        }
        for group, splits in {"new_subjects": self._delivered, "other_recordings": self._repeats}.items():
            if splits:
                models, rows = (
                    [children[folder] for folder in splits],
                    [split.test for split in splits.values()],
                )
                pairs[group] = (
                    self.predict_new([self.parent], [np.concatenate(rows)]),
                    self.predict_new(models, rows),
                )
                result[group] = _scores(pairs[group]) | self._by_name(models, rows)
        validation = self.predict_new(delivered, self._rows_by_model("validation"))
        if self.config.validation_size:  # These are what a sweep ranks by and reports.
            result |= {
                "best_epoch": max(child.best_epoch for child in delivered),
                "validation": score(validation, validating=True),
                "test": result["new_subjects"]["after"],
            }
        return self.write_result(
            result, dict(zip(self._delivered, delivered, strict=True)), pairs, validation
        )

    def _by_name(self, children: list[Checkpoint], rows: list[np.ndarray]) -> dict[str, Any]:
        """Scores each person's rows with their own shots weighed most, if anyone has shots."""
        models, parts, anyone = [], [], False
        for child, tested in zip(children, rows, strict=True):
            for name in in_natural_order(self.windows.subject[tested]):
                anyone |= (is_known := child.has_shots_of(name))
                models.append(child.for_person(name if is_known else None))
                parts.append(tested[self.windows.subject[tested] == name])
        return {"by_name": score(self.predict_new(models, parts))} if anyone else {}


def _scores(pair: Pair, *, validating: bool = False) -> dict[str, Any]:
    return {"before": score(pair[0], validating=validating), "after": score(pair[1], validating=validating)}


def _by_model(folder: Path, windows: Windows, split: Split, per_subject: bool) -> dict[Path, Split]:
    """Returns each model's folder, and its part of the split."""
    if not per_subject:
        return {folder: split}
    people = in_natural_order(windows.subject)
    return {
        folder / "subjects" / file_name(name): split.restricted(windows.subject == name) for name in people
    }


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
