"""The checkpoint that an update continues, and the new people's windows in its terms."""

import functools
import operator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.data import TargetSettings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.recipes import is_network
from harjax.config.user_code import Named
from harjax.config.user_imports import imported_modules
from harjax.data.matching import matched
from harjax.data.origins import origins, same_people
from harjax.data.samples import Sample, followed_by
from harjax.errors import InputError
from harjax.storage import opening
from harjax.storage.checkpoints import Checkpoint
from harjax.training.warm_start import refuse_fused


class UpdateData(NamedTuple):
    """The windows of an update.

    Attributes:
        new: The new people's, in the parent's terms.
        training: Those, followed by the parent's replay buffer.
        joined: Those, followed by the parent's other kept windows.
        kept: Each kind of the parent's kept windows.
        rows: Their rows in `joined`.
        unguarded: The parent's classes whose old windows are not at hand, or were not at some earlier update.
    """

    new: Windows
    training: Windows
    joined: Windows
    kept: dict[str, Sample]
    rows: dict[str, np.ndarray]
    unguarded: np.ndarray

    @classmethod
    def of(cls, parent: Checkpoint, new: Windows) -> "UpdateData":
        """Held-out windows are dropped if the new ones have their person and their class."""
        kept = {kind: parent.windows(kind) for kind in ("replay", "guard", "reference", "shown")}
        for kind in ("guard", "reference"):
            sample = kept[kind]
            is_repeated = [
                (sample.label == label) & same_people(sample.origin, origins(new)[new.label == label])
                for label in range(len(new.schema.classes))
            ]
            kept[kind] = sample[~np.any(is_repeated, axis=0)]
        ends = len(new) + np.cumsum([len(sample) for sample in kept.values()])
        rows = {kind: np.arange(end - len(kept[kind]), end) for kind, end in zip(kept, ends, strict=True)}
        joined = followed_by(new, functools.reduce(operator.add, kept.values()))
        is_at_hand = np.isin(
            np.arange(len(parent.learned)), np.append(kept["guard"].label, kept["replay"].label)
        )
        unguarded = np.flatnonzero((parent.learned & ~is_at_hand) | parent.arrays.get("unguarded", False))
        return cls(new, followed_by(new, kept["replay"]), joined, kept, rows, unguarded)


class Parent:
    """What the updates in a workdir start from. A sweep's trials share one, so that the data is read once.

    Attributes:
        flags: The checkpoint, its code and any windows, as the user gave them.
        checkpoint: The checkpoint, which is one that can be continued.
        inputs: Its fingerprint, and those of any modules that its code imports.
    """

    def __init__(
        self, source: opening.Source, workdir: Path, data: Windows | None, model: Named | None
    ) -> None:
        self.flags = {"checkpoint": source, "model": model, "data": data}
        self.checkpoint = parent = opening.find(source, model, for_workdir=workdir)
        parent.config.require_classes()
        if parent.under("correction") and not parent.under("shots"):
            raise InputError("A model for one person cannot be continued. Load it without person=.")
        if is_network(parent.config.model):
            refuse_fused(parent, "--checkpoint")
        elif not hasattr(parent.estimator(), "partial_fit"):
            raise InputError(f"{parent.config.model} cannot be continued. Train it again on all the data.")
        self.inputs = {"checkpoint": parent.identity, **imported_modules(parent.config)}

        @functools.cache
        def read(target: TargetSettings, unlabelled: bool) -> UpdateData:
            return UpdateData.of(
                parent, matched(target, data, parent.config, parent.schema, keep_unlabelled=unlabelled)
            )

        self._read = read

    def windows(self, config: FinetuneConfig) -> UpdateData:
        """Returns the windows that a config reads. Configs that read alike get the same object."""
        return self._read(settings.project(config, TargetSettings), config.unlabelled)
