"""Starting from a checkpoint's weights. `--init`, `finetune` and `transfer` are presets of it."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Schema, Windows
from harjax.config import Config, settings
from harjax.config.recipes import is_network
from harjax.config.resolution import with_shape_of
from harjax.config.training import AugmentationSettings
from harjax.data.drawing import random_rows
from harjax.errors import InputError
from harjax.inference.prediction import over_rows
from harjax.inference.trained_model import Model
from harjax.models.architecture import Architecture, Weights
from harjax.models.transplant import Transplant
from harjax.storage import checkpoints, opening
from harjax.storage.checkpoints import Checkpoint
from harjax.training.program import Program

# An update takes these from the first run of its line that had the same task.
INHERITED = ("learning_rate", *settings.declared(AugmentationSettings))

_CHECKSUM = re.compile(r"checkpoint@[0-9a-f]{12}")
_MOST_PROBED_WINDOWS = 10_000
# As a share of a unit's mean variance.
_PENALTY = 3.0
# The lead in logits of a window's own class, if the fit were perfect.
_MARGIN = 5.0


@dataclasses.dataclass(frozen=True)
class WarmStart:
    """A parent, and the config and schema of the run that starts from it.

    Attributes:
        same_task: Whether this is a fine-tune, which must not forget. Its normalisation statistics then stay the
            parent's, since a few dozen windows would give poor ones.
        head_only: Whether to freeze all but the last layer.
        pull: The strength of an L2 penalty on the distance from the parent's weights.
        left_out: Augmentations that later fine-tunes should do without too.
    """

    parent: Checkpoint
    config: Config
    schema: Schema
    same_task: bool = False
    head_only: bool = False
    pull: float = 0.0
    left_out: tuple[str, ...] = ()

    @functools.cached_property
    def transplant(self) -> Transplant:
        old = Architecture.of(self.parent.config, self.parent.schema)
        return Transplant(old, Architecture.of(self.config, self.schema))

    @property
    def program(self) -> Program:
        names = self.transplant.new.blank.parameters if self.head_only else ()
        frozen = frozenset(name for name in names if not name.startswith("head."))
        return dataclasses.replace(
            Program.of(self.config, self.schema), frozen=frozen, fixed_statistics=self.same_task
        )

    @property
    def outdated(self) -> bool:
        """Whether the checkpoint of `--init` has trained on since this work began."""
        return not self.same_task and not self.parent.identity.startswith(self.config.init.partition("@")[2])

    @property
    def is_a_candidate(self) -> bool:
        """Whether a run from `--init` may keep the weights that it starts with, since they know all its classes."""
        classes = list(self.schema.classes)
        return (
            bool(classes)
            and not (self.same_task or self.outdated)
            and self.transplant.known_classes() == classes
        )

    def require_weights(self) -> None:
        """Refuses to start anything new from an outdated parent."""
        if self.outdated:
            raise InputError(
                f"--init is no longer {self.config.init}, which this work began with and still needs.\n"
                "Pass a copy of that checkpoint, or use a new --workdir."
            )

    def columns(self, fresh: list[Weights] | None = None) -> list[Weights]:
        """Returns the parent's weights in the new shapes. What it lacks is from `fresh`, if that is given.

        Otherwise a new class's output is the mean of the old ones, so that it never wins yet.
        """
        columns, blank = [], self.transplant.new.blank
        for index, (name, old) in enumerate(self.parent.columns.items()):
            means = {
                part: blank.parameters[part] + old.parameters[part].mean(axis=-1, keepdims=True)
                for part in ("head.kernel", "head.bias")
            }
            lacking = fresh[index] if fresh else blank._replace(parameters=blank.parameters | means)
            columns.append(self.transplant.weights(name, old, lacking))
        return columns

    def untrained(self, columns: list[Weights]) -> Checkpoint:
        """Returns the model before its first step."""
        arrays = checkpoints.flatten("best", dict(zip(self.parent.progress, columns, strict=True)))
        return dataclasses.replace(self.parent, config=self.config, schema=self.schema, arrays=arrays)

    @property
    def needs_a_head(self) -> bool:
        return bool(self.schema.classes and not self.parent.schema.classes)

    def with_fitted_heads(self, columns: list[Weights], windows: Windows, rows: np.ndarray) -> list[Weights]:
        """Replaces each head by a ridge regression of the rows' labels on their embeddings.

        The gradients of a random head would undo much of what the network has learned before the head caught up.
        """
        rows, fitted = random_rows(rows, _MOST_PROBED_WINDOWS, np.random.default_rng(0)), []
        embeddings = over_rows(Model(self.untrained(columns)).embed, windows, rows).astype(np.float64)
        targets = np.eye(len(self.schema.classes))[windows.label[rows]]
        for weights, vectors in zip(columns, np.split(embeddings, len(columns), axis=1), strict=True):
            centred = vectors - (mean := vectors.mean(axis=0))
            covariance = centred.T @ centred / len(rows)
            penalty = _PENALTY * max(covariance.diagonal().mean(), 1e-9) * np.eye(len(mean))
            kernel = _MARGIN * np.linalg.solve(covariance + penalty, centred.T @ targets / len(rows))
            head = {
                "head.kernel": kernel.astype(np.float32),
                "head.bias": (-mean @ kernel).astype(np.float32),
            }
            fitted.append(weights._replace(parameters=weights.parameters | head))
        return fitted

    def link(self, dataset: str, subjects: int, windows: int) -> dict:
        """Returns the `parent` of the checkpoints of a run on so many subjects and windows."""
        original = original_settings(self.parent) if self.same_task else _inherited(self.config)
        added = {"dataset": dataset, "subjects": subjects, "windows": windows}
        return {
            "checksum": self.parent.identity,
            "added": added,
            "parent": self.parent.parent,
            "original": original | dict.fromkeys(self.left_out, 0.0),
        }

    def notes(self) -> list[str]:
        """Says how the checkpoint is fitted to the data."""
        old, new = self.transplant.old.feature_schema, self.transplant.new.feature_schema
        data = self.transplant.new.schema
        notes = [
            f"Started from {self.config.init}, a {self.parent.config.model} trained on {self.parent.config.dataset}."
        ]
        if new.rate_hz != old.rate_hz:
            notes.append(
                f"The checkpoint learned at {old.rate_hz:g} Hz, and has to adjust to {new.rate_hz:g} Hz."
            )
        elif data.rate_hz != new.rate_hz:
            notes.append(
                f"The model resamples each window from {data.rate_hz:g} Hz to the checkpoint's {new.rate_hz:g} Hz. "
                f"--feature_rate_hz={data.rate_hz:g} keeps the data's rate."
            )
        was, now = (f"{each.window / each.rate_hz:.3g} s" for each in (self.parent.schema, data))
        if was != now:
            notes.append(f"Windows keep their {now}, where the checkpoint's had {was}.")
        if any(map(self.parent.under, ("shots", "poses", "exemplars"))):
            notes.append("What the checkpoint remembers of shots, beside its weights, is left behind.")
        if self.needs_a_head:
            notes.append(
                "The checkpoint learned without labels, so the head starts as a ridge regression on it."
            )
        return notes + self.transplant.notes()


def open_init(config: Config, workdir: Path, stored: Mapping[str, Any]) -> tuple[Config, Checkpoint | None]:
    """Opens the checkpoint of `--init`, if there is one. Returns it, and the config with its model and shape.

    The config then names it by checksum, as in `checkpoint@65b1df3428ec`, so that it may be moved. If it has trained
    on since the `stored` work began, the config keeps the old checksum, and each run goes on from its own state.
    """
    if not config.init:
        return config, None
    if _CHECKSUM.fullmatch(config.init) and not hasattr(config.init, "checkpoint"):
        raise InputError(
            f"{config.init} only records where a run started. Pass that checkpoint's path as --init."
        )
    parent = opening.find(config.init, config.model if "@" in config.model else None, for_workdir=workdir)
    if not is_network(parent.config.model):
        raise InputError(
            f"--init takes a network, and {config.init} holds {parent.config.model}. Leave it out."
        )
    refuse_fused(parent, "--init")
    began_with = _CHECKSUM.fullmatch(str(stored.get("init")))
    config = dataclasses.replace(
        config, init=began_with[0] if began_with else f"checkpoint@{parent.identity[:12]}"
    )
    return with_shape_of(parent.config, parent.schema.rate_hz, config), parent


def refuse_fused(parent: Checkpoint, flag: str) -> None:
    """Refuses to train on from the fusion of `transfer`, which has two networks for each column."""
    if list(parent.progress) != list(Architecture.of(parent.config, parent.schema).columns):
        raise InputError(f"A fused model cannot be continued. Pass its folder a or b as {flag}.")


def original_settings(checkpoint: Checkpoint) -> dict:
    """Returns the rate and augmentation that an update of a checkpoint starts from."""
    stored = checkpoint.parent["original"] if checkpoint.parent else {}
    return {name: stored.get(name, value) for name, value in _inherited(checkpoint.config).items()}


def _inherited(config: Config) -> dict:
    return {name: getattr(config, name) for name in INHERITED}
