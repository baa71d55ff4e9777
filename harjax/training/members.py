"""A member: one network in training, with its own data, settings, best epoch and early stopping."""

import dataclasses
import functools
import zlib
from typing import Any, Literal

import jax
import numpy as np

from harjax.config import Config
from harjax.models.architecture import Architecture, Weights
from harjax.results.measures import MEASURES
from harjax.training.learning_rates import learning_rates
from harjax.training.objectives import Order
from harjax.training.program import Hyperparameters
from harjax.training.step import State


@dataclasses.dataclass
class Progress:
    """Where a member stands. Checkpoints store these fields as JSON."""

    history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    step: int = 0
    seconds: float = 0.0
    best_epoch: int = 0
    plateau_scale: float = 1.0
    last_cut_epoch: int = 0
    status: Literal["training", "stopped_early", "diverged"] = "training"

    @property
    def epoch(self) -> int:
        """Epochs finished. `step` and `seconds` count within the next."""
        return len(self.history)


@dataclasses.dataclass(eq=False)
class Member:
    """One network of a stack. `state` is its last finite state, on the host.

    A member that is `halted` leaves its stack with epochs to go. No checkpoint records that, so it can resume.
    `recent` has the weights of the last epochs, stacked, where those are averaged.
    """

    name: str
    config: Config
    architecture: Architecture
    draw: Order
    validation_rows: np.ndarray
    hyperparameters: Hyperparameters
    state: State
    best: Weights
    progress: Progress = dataclasses.field(default_factory=Progress)
    halted: bool = False
    recent: Weights | None = None

    @property
    def running(self) -> bool:
        epochs_left = self.progress.epoch < self.config.epochs
        return self.progress.status == "training" and epochs_left and not self.halted

    @functools.cached_property
    def steps(self) -> int:
        """Steps in an epoch, the last of which may be short."""
        return -(-len(self.order()) // self.config.batch_size)

    def share_done(self, step: int) -> float:
        """Returns how much of its training is behind it, once its stack has reached a step of the present epoch."""
        return (self.progress.epoch + min(1, step / self.steps)) / self.config.epochs if self.running else 1.0

    def order(self) -> np.ndarray:
        """Returns the training rows as drawn for the present epoch."""
        return self.draw(np.random.default_rng([*seed_of(self.config, self.name), 1 + self.progress.epoch]))

    def rates(self) -> np.ndarray:
        """Returns the learning rate of each step of the present epoch."""
        return learning_rates(self.config, self.progress.epoch, self.steps, self.progress.plateau_scale)

    def finish_epoch(self, state: State, validation: dict[str, float]) -> None:
        """Records an epoch, and decides on the best weights, a cut in the rate and an early stop.

        `validation` has the loss and every measure, or nothing if no window validates.
        """
        config, progress = self.config, self.progress
        loss, correct, windows = state.totals.tolist()
        row = {
            "epoch": progress.epoch + 1,
            "train_loss": loss / windows,
            "train_accuracy": correct / windows,
            **{f"validation_{name}": validation.get(name) for name in ("loss", *MEASURES)},
            "learning_rate": float(self.rates()[-1]),
            "windows": int(windows),
            "windows_per_second": windows / progress.seconds,
        }
        progress.history.append(row)
        progress.step, progress.seconds = 0, 0.0
        self.state = state._replace(totals=np.zeros_like(state.totals))
        best_epoch = max(progress.history, key=self._merit)["epoch"]
        if config.average_epochs:
            self._average(state.weights)
        elif config.select == "last" or not validation or best_epoch == progress.epoch:
            self.best, progress.best_epoch = state.weights, progress.epoch
        # Neither patience runs out during warm-up, when the rate is not yet what was asked for.
        gained = max(best_epoch, config.warmup_epochs)
        if config.patience and progress.epoch - gained >= config.patience:
            progress.status = "stopped_early"
        waited = progress.epoch - max(gained, progress.last_cut_epoch)
        if config.schedule == "plateau" and waited >= config.plateau_patience:
            progress.plateau_scale *= config.plateau_factor
            progress.last_cut_epoch = progress.epoch

    def _average(self, weights: Weights) -> None:
        """Updates the mean of the last epochs' weights. Any epoch may be the last, by an early stop."""
        recent = jax.tree.map(lambda array: array[None], weights)
        if self.recent is not None:
            recent = jax.tree.map(lambda *arrays: np.concatenate(arrays), self.recent, recent)
        self.recent = jax.tree.map(lambda array: array[-self.config.average_epochs :], recent)
        self.best = jax.tree.map(lambda array: array.mean(axis=0), self.recent)
        self.progress.best_epoch = self.progress.epoch

    def _merit(self, row: dict[str, Any]) -> tuple[float, ...]:
        if row["validation_loss"] is None:
            return (-row["train_loss"],)
        if self.config.select == "loss":
            return (-row["validation_loss"],)
        measure = self.config.select if self.config.select in MEASURES else "accuracy"
        return row[f"validation_{measure}"], -row["validation_loss"]


def seed_of(config: Config, name: str) -> list[int]:
    """Seeds a member by its name, so that a column does not depend on its neighbours."""
    return [config.seed, zlib.crc32(name.encode())]
