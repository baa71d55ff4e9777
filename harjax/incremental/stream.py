"""`boosted_stream` from Python, a block at a time."""

import dataclasses
import os
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.data import TargetSettings
from harjax.data.loading import named_for
from harjax.data.matching import matched
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.hardware import hosts, machine
from harjax.incremental import inheritance
from harjax.incremental.parent import UpdateData
from harjax.inference.trained_model import Model
from harjax.models import estimators
from harjax.storage import checkpoints, opening, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.remote.paths import as_path
from harjax.training.plan import blank_checkpoint
from harjax.training.warm_start import WarmStart


class BoostedStream:
    """Learns from blocks of labelled windows, and keeps only the last.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> stream = harjax.BoostedStream(harjax.Config(model="boosted_stream", learner="wdt"))
        >>> for person in ["1", "3"]:
        ...     _ = stream.partial_fit(harjax.select(windows, windows.subject == person))
        >>> stream.save("runs/stream")
        >>> len(stream.predict(windows.signal[:5]))
        5
    """

    def __init__(self, config: Config | None = None) -> None:
        self._config = (config or Config(model="boosted_stream")).resolved()
        if self._config.model != "boosted_stream":
            raise InputError(f"BoostedStream takes model='boosted_stream', not {self._config.model!r}.")
        self._checkpoint: Checkpoint | None = None

    @classmethod
    def load(cls, checkpoint: opening.Source) -> Self:
        """Opens what `save`, `train` or `finetune` wrote, to go on learning."""
        stored = opening.find(checkpoint)
        stream = cls(stored.config)
        stream._checkpoint = stored
        return stream

    @machine.in_float32()
    def partial_fit(self, block: Windows) -> Self:
        """Learns from these windows as one block. Channels and classes are matched by name to earlier ones."""
        target, last = named_for(TargetSettings(), block), self._checkpoint
        if block.length is not None:
            raise InputError("boosted_stream takes no padded windows. Cut them to one length.")
        config = dataclasses.replace(self._config, dataset=target.dataset) if last is None else last.config
        windows = matched(target, block, config, block.schema if last is None else last.schema)
        rows, arrays = np.arange(len(windows)), {} if last is None else last.under("estimator")
        booster: Any = estimators.build(config, windows.schema, arrays)
        booster.partial_fit(booster.features(np.asarray(windows.signal)), windows.label)
        split = Split(rows, rows[:0], rows[:0])
        if last is None:
            blank = blank_checkpoint(config, windows, split)
        else:
            start = WarmStart(last, config, windows.schema, same_task=True)
            child = inheritance.child_of(start, UpdateData.of(last, windows), split)
            blank = dataclasses.replace(child, parent=last.parent)  # A link a block would grow without bound.
        self._checkpoint = blank.with_estimator(booster, [])
        return self

    def _learned(self) -> Checkpoint:
        if self._checkpoint is None:
            raise InputError("The stream has learned nothing yet. Call partial_fit first.")
        return self._checkpoint

    def predict(self, signal: ArrayLike) -> np.ndarray:
        """Returns the name of each window's likeliest activity, as `Model.predict` does."""
        return Model(self._learned()).predict(signal)

    @hosts.alone()
    def save(self, workdir: str | os.PathLike) -> None:
        """Writes a checkpoint that `harjax.load` and every command accept."""
        folder, checkpoint = as_path(workdir), self._learned()
        with workdirs.claim(
            folder, "partial_fit", checkpoint.config, {}, simulated=checkpoint.schema.simulated
        ):
            checkpoints.save(folder, checkpoint)
