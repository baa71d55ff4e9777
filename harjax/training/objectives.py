"""Training objectives. Each has a loss, and decides which windows are trained on and in what order."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.code_settings import Function
from harjax.data.splits import Split, split_windows
from harjax.errors import InputError

Outputs = Float[Array, "branches batch outputs"]
Order = Callable[[np.random.Generator], np.ndarray]

_LOSSES: dict[str, Callable[..., Any]] = {
    "cross_entropy": optax.softmax_cross_entropy,
    "squared_error": lambda logits, targets: optax.squared_error(jax.nn.softmax(logits), targets),
}


class Batch(NamedTuple):
    """One device's share of a batch. The last three attributes are given only in training.

    Attributes:
        labels: The class of each window in the share.
        hyperparameters: The member's settings.
        real: For the whole batch, which places have a window.
        places: The share's places in the whole batch.
        total: Sums an array over the devices.
    """

    labels: Any
    hyperparameters: Any
    real: Any = None
    places: Any = None
    total: Any = None


class Objective(Protocol):
    """What the training step minimises. Equal objectives share their compilations."""

    def divide(self, config: Config, windows: Windows) -> tuple[Windows, Split]:
        """Returns the windows with only the labels that may be used, and their split."""

    def order(self, windows: Windows, rows: np.ndarray) -> Order:
        """Returns the function that orders the training rows for an epoch."""

    def __call__(
        self, outputs: Outputs, batch: Batch
    ) -> tuple[Float[Array, " batch"], Bool[Array, " batch"]]:
        """Returns each window's mean loss over the network's branches, and whether its prediction is correct."""


@dataclasses.dataclass(frozen=True)
class Classification:
    """A loss of the logits and the smoothed targets, times the weight of the window's class."""

    loss: str | Function

    def divide(self, config: Config, windows: Windows) -> tuple[Windows, Split]:
        return windows, split_windows(windows, config)

    def order(self, windows: Windows, rows: np.ndarray) -> Order:
        return lambda random: random.permutation(rows)

    def __call__(self, outputs: Outputs, batch: Batch) -> tuple[Array, Array]:
        labels, settings = batch.labels, batch.hyperparameters
        targets = optax.smooth_labels(jax.nn.one_hot(labels, outputs.shape[-1]), settings.label_smoothing)
        losses = sum(self._window_losses(logits, targets) for logits in outputs) / len(outputs)
        return settings.class_weights[labels] * losses, outputs.mean(axis=0).argmax(axis=-1) == labels

    def _window_losses(self, logits: Array, targets: Array) -> Array:
        losses = (self.loss if isinstance(self.loss, Function) else _LOSSES[self.loss])(logits, targets)
        if jnp.shape(losses) not in (logits.shape[:1], logits.shape):
            raise InputError(
                f"--loss must return [batch] or [batch, classes], here {list(logits.shape)}, not "
                f"{list(jnp.shape(losses))}. Leave the mean to harjax, which knows which places of a batch are empty."
            )
        return losses.reshape(len(logits), -1).sum(axis=1)
