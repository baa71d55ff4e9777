"""Transfer A and B, and their fusion (Zhao, Li and Gao 2020), on any dataset."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config.finetuning import FinetuneConfig
from harjax.config.recipes import is_network
from harjax.config.user_code import Named
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.hardware import hosts, machine
from harjax.incremental import shots
from harjax.incremental.parent import Parent
from harjax.incremental.update import Update
from harjax.results.metrics import score
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.opening import Source
from harjax.training.execution import Trained
from harjax.training.task import Scored


@hosts.alone()
@machine.in_float32()
def transfer(
    checkpoint: Source,
    config: FinetuneConfig,
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    model: Named | None = None,
) -> dict[str, Any]:
    """Continues a network twice on new people, and fuses the two by averaging their probabilities.

    The last `config.holdout` of each person's each class is kept for scoring. Of the rest, A learns from
    the first two thirds and chooses its epoch on the last; B learns from the last two and chooses on the
    first. `workdir` then holds the fused model, and its folders `a` and `b` the two parts.

    Arguments are as for `finetune`.

    Returns:
        The content of result.json: as for `finetune`, with the scores of `a` and `b` beside `after`.

    Examples:
        >>> config = harjax.FinetuneConfig(dataset="uci_har", subjects=[2, 4])
        >>> result = harjax.transfer("runs/a", config, "runs/fused")
        >>> sorted(result["new_subjects"])
        ['a', 'after', 'b', 'before']
    """
    if config.shots or config.per_subject or config.validation_size:
        raise InputError(
            "Transfer divides all of everyone's windows. Leave out --shots, --per_subject and --validation_size."
        )
    return Transfer.run(checkpoint, config, workdir, data, model)


class Transfer(Update):
    """The task of `transfer`."""

    command = "transfer"

    def __init__(self, workdir: Path, parent: Parent, config: FinetuneConfig) -> None:
        super().__init__(workdir, parent, config)
        if not is_network(self.model):
            raise InputError(f"Transfer takes a network, not {self.parent.config.model}. Use finetune.")
        windows, third, self.splits = self.windows, (1 - config.holdout) / 3, {}
        self._whole = shots.within_recordings(windows, config)
        # The first of the two thirds that each learns from, and the third that it validates on.
        for name, first, validated in (("a", 0, 2), ("b", 1, 0)):
            if not len(train := shots.between(windows, first * third, (first + 2) * third)):
                raise InputError("Too few windows of each class to divide into thirds. Use finetune.")
            validation = shots.apart_from(
                windows, train, shots.between(windows, validated * third, (validated + 1) * third)
            )
            self.splits[workdir / name] = Split(
                train, validation, self._whole.test, np.setdiff1d(np.arange(len(windows)), train)
            )

    def rows(self, part: str) -> np.ndarray:
        return getattr(self._whole, part)

    def score(self, trained: Sequence[Trained]) -> Scored:
        # The fusion comes first, since choosing for a part replaces its trained weights.
        fused = self.chosen(self.workdir, self._whole, _fuse(trained) if trained else None)
        models = {
            "before": self.parent,
            **dict(zip("ab", self.children(trained), strict=True)),
            "after": fused,
        }
        new = {stage: self.predict_new([model], [self.rows("test")]) for stage, model in models.items()}
        old = {stage: self.predict_old([model]) for stage, model in models.items()}
        result = {
            "update_windows": len(self._whole.train),
            "new_subjects": {stage: score(new[stage]) for stage in models},
            "old_subjects": {stage: score(old[stage], validating=True) for stage in models},
        }
        pairs = {"new_subjects": (new["before"], new["after"]), "old_subjects": (old["before"], old["after"])}
        return self.write_result(result, {self.workdir: fused}, pairs)


def _fuse(parts: Sequence[Trained]) -> Checkpoint:
    """Makes one checkpoint whose columns are those of both parts."""
    arrays: dict[str, np.ndarray] = {}
    progress: dict[str, dict[str, Any]] = {}
    for name, part in zip("ab", parts, strict=True):
        arrays |= checkpoints.flatten(f"best.{name}", part.checkpoint.under("best"))
        progress |= {f"{name}.{column}": state for column, state in part.checkpoint.progress.items()}
    return dataclasses.replace(parts[0].checkpoint, progress=progress, arrays=arrays)
