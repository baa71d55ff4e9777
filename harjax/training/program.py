"""A config as the step takes it: what is compiled in, and what is data."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.schema import Schema
from harjax import features
from harjax.config import Config
from harjax.config.code_settings import Function
from harjax.data.augmentation import Augmentation
from harjax.kernels.options import Extent, Options
from harjax.models.architecture import Architecture
from harjax.models.padding import PADDABLE, resized
from harjax.training.contrastive import Contrastive
from harjax.training.objectives import Classification, Objective


def objective_of(config: Config) -> Objective:
    """Returns what a resolved config minimises."""
    return Contrastive() if config.objective else Classification(Function.of(config, "loss") or config.loss)


@dataclasses.dataclass(frozen=True)
class Program:
    """The settings that are compiled in. Members with equal programs can run as one stack.

    The parameters that are `frozen` stay as they are, and with `fixed_statistics` so do the batch norms.
    A `padded` program's members may have fewer units and layers than its architecture.
    """

    architecture: Architecture
    batch_size: int
    objective: Objective
    optimizer: str | Function
    augmentation: Augmentation | None
    options: Options
    deterministic: bool
    frozen: frozenset[str] = frozenset()
    fixed_statistics: bool = False
    padded: bool = False

    @classmethod
    def of(cls, config: Config, schema: Schema) -> Self:
        """Takes what matters from a resolved config. The kernel is the scan until `kernel_choice` settles it."""
        return cls(
            Architecture.of(config, schema),
            config.batch_size,
            objective_of(config),
            Function.of(config, "optimizer") or config.optimizer,
            Augmentation.of(config),
            Options("scan", config.dtype, config.precision or "highest", config.rematerialize),
            config.deterministic,
        )

    @property
    def can_be_padded(self) -> bool:
        """A user's optimiser may well depend on the arrays' shapes, as Muon does."""
        return self.architecture.settings.model in PADDABLE and isinstance(self.optimizer, str)

    def padded_to(self, extent: Extent) -> Self:
        return dataclasses.replace(self, architecture=resized(self.architecture, extent), padded=True)

    @property
    def precomputed(self) -> bool:
        """Whether the data holds features, computed once, in place of raw windows."""
        used = {name for names in self.architecture.columns.values() for name in names}
        return self.augmentation is None and not used.isdisjoint(features.OF_SHORT_WINDOWS)


class Hyperparameters(NamedTuple):
    """The settings that are data, and so may differ within a stack. `pull` draws the weights toward `anchor`.

    In a padded program, `extent` has the member's own units and layers.
    """

    column: Any
    momentum: Any
    weight_decay: Any
    clip_norm: Any
    clip_value: Any
    label_smoothing: Any
    dropout: Any
    class_weights: Any
    pull: Any = None
    anchor: Any = None
    extent: Extent | None = None


def hyperparameters_of(
    config: Config, column: int, classes: tuple[str, ...], labels: np.ndarray
) -> Hyperparameters:
    """Collects a member's settings that are data to the step. `labels` are those it trains on."""
    names = ("momentum", "weight_decay", "clip_norm", "clip_value", "label_smoothing", "dropout")
    numbers: dict[str, Any] = {name: np.float32(getattr(config, name)) for name in names}
    weights = class_weights(config.class_weights, classes, labels)
    return Hyperparameters(column=np.int32(column), class_weights=weights, **numbers)


def class_weights(setting: tuple[str, ...], classes: tuple[str, ...], labels: np.ndarray) -> np.ndarray:
    """Reads `--class_weights`. Balanced weights give each class that occurs the same total."""
    weights = np.ones(len(classes), np.float32)
    if setting == ("balanced",):
        present, counts = np.unique(labels, return_counts=True)
        weights[present] = len(labels) / (len(present) * counts)
        return weights
    for pair in setting:
        name, _, text = pair.rpartition("=")
        try:
            weight = float(text)
        except ValueError:
            weight = np.nan
        if not name or not 0 <= weight < np.inf:
            raise InputError(
                f"--class_weights takes `balanced` or pairs such as {classes[0]}=2, not {pair!r}."
            )
        if name not in classes:
            raise unknown("class", name, classes)
        weights[classes.index(name)] = weight
    return weights
