"""A kernel classifier on the network's own embedding, by which a few windows of a person change its answers.

A few steps of gradient barely teach a network a person. Kernel ridge regression fits the same windows in closed form,
and reaches the windows that resemble them, in other recordings too.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int

from datasets_builders.schema import Schema
from harjax.features.channels import (
    mean_acceleration,
    positions,
    real_steps,
    shows_gravity,
    take_channels,
)
from harjax.kernels.options import exact_product

MOST_EXEMPLARS = 4096
# A new person's window is fitted closely. Replayed ones only hold the answers for everybody else in place.
_SHOWN_RIDGE, _REPLAY_RIDGE = 0.1, 1.0
# What a squared difference in gravity of 1 m/s² counts for, beside that of two embeddings of length 1.
_TILT_WEIGHT = 0.03


def keys_of(
    embedding: Any, signal: Any, length: Any, schema: Schema, tilt_weight: float = _TILT_WEIGHT
) -> Float[Array, "batch key"]:
    """Returns what windows are compared by: their embedding at length 1, and gravity wherever it shows."""
    mask = real_steps(length, signal.shape[1])
    gravity = [
        mean_acceleration(take_channels(signal, channels), own, mask)[:, 0]
        for channels, own in positions(schema)
        if shows_gravity(own)
    ]
    unit = embedding * jax.lax.rsqrt((embedding**2).sum(axis=1, keepdims=True) + 1e-12)
    return jnp.concatenate([unit, *(own * (tilt_weight / len(gravity)) ** 0.5 for own in gravity)], axis=1)


def _kernel(first: Array, second: Array) -> Float[Array, "first second"]:
    """Returns `exp(-distance²)` for every pair."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)[None]
    return jnp.exp(2 * exact_product(first, second.T) - squares)


class Exemplars(NamedTuple):
    """Each remembered window's key, and what it adds to the logits of a window with that very key."""

    keys: Float[np.ndarray, "exemplars key"]
    coefficients: Float[np.ndarray, "exemplars classes"]

    @classmethod
    def fit(
        cls,
        keys: np.ndarray,
        label: Int[np.ndarray, " n"],
        shown: int,
        classes: int,
        strength: float,
        kinship: Float[np.ndarray, "n n"] | float = 1.0,
    ) -> Self:
        """Regresses `strength` for each window's own class. Those after the first `shown` are replayed ones.

        The likeness of each pair is multiplied by their `kinship`.
        """
        from sklearn.metrics.pairwise import (
            rbf_kernel,
        )  # Takes a second to import, and predicting does without.

        ridge = np.where(np.arange(len(keys)) < shown, _SHOWN_RIDGE, _REPLAY_RIDGE)
        system = kinship * rbf_kernel(keys.astype(np.float64), gamma=1) + np.diag(ridge)
        coefficients = scipy.linalg.solve(system, strength * np.eye(classes)[label], assume_a="pos")
        return cls(keys.astype(np.float32), coefficients.astype(np.float32))

    @property
    def strength(self) -> float:
        """The strength that they were fitted with, by the first equation of the fit."""
        likeness = np.exp(-((self.keys - self.keys[0]).astype(np.float64) ** 2).sum(axis=1))
        return round(float((likeness @ self.coefficients + _SHOWN_RIDGE * self.coefficients[0]).max()), 3)

    def favour(
        self, probabilities: Float[Array, "batch classes"], keys: Array
    ) -> Float[Array, "batch classes"]:
        """Moves probability among the classes that have exemplars. Any other class keeps its own."""
        coefficients = jnp.asarray(self.coefficients)
        covered = jnp.abs(coefficients).max(axis=0, keepdims=True) > 0
        logits = jnp.log(probabilities + 1e-30) + exact_product(
            _kernel(keys, jnp.asarray(self.keys)), coefficients
        )
        share = jnp.where(covered, probabilities, 0).sum(axis=1, keepdims=True)
        return jnp.where(covered, share * jax.nn.softmax(jnp.where(covered, logits, -1e30)), probabilities)
