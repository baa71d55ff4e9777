"""Few-shot learning by a kernel classifier on the network's embedding, whose output is added to the logits.

A few gradient steps barely adapt a network to a person. Kernel ridge regression fits the same windows in closed form,
and generalises to similar windows, in other recordings too.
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
# Shots are fitted closely. Windows of the replay buffer only keep the predictions for other people from drifting.
_SHOT_RIDGE, _REPLAY_RIDGE = 0.1, 1.0
# The weight of squared distances in gravity, in (m/s²)², relative to those between normalised embeddings.
_TILT_WEIGHT = 0.03


def keys_of(
    embedding: Any, signal: Any, length: Any, schema: Schema, tilt_weight: float = _TILT_WEIGHT
) -> Float[Array, "batch key"]:
    """Returns the vectors that windows are compared by: the normalised embedding, and each position's gravity."""
    mask = real_steps(length, signal.shape[1])
    gravity = [
        mean_acceleration(take_channels(signal, channels), device, mask)[:, 0]
        for channels, device in positions(schema)
        if shows_gravity(device)
    ]
    unit = embedding * jax.lax.rsqrt((embedding**2).sum(axis=1, keepdims=True) + 1e-12)
    return jnp.concatenate(
        [unit, *(vector * (tilt_weight / len(gravity)) ** 0.5 for vector in gravity)], axis=1
    )


def _kernel(first: Array, second: Array) -> Float[Array, "first second"]:
    """Returns `exp(-distance²)` for every pair."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)[None]
    return jnp.exp(2 * exact_product(first, second.T) - squares)


class Exemplars(NamedTuple):
    """Each remembered window's key, and what it adds to the logits of a window with the same key."""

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
        pair_weights: Float[np.ndarray, "n n"] | float = 1.0,
    ) -> Self:
        """Fits one-hot labels times `strength`. The first `shown` windows are shots, and the rest are replayed.

        The similarity of each pair of windows is multiplied by its entry in `pair_weights`.
        """
        # scikit-learn takes a second to import, and predicting does without it.
        from sklearn.metrics.pairwise import rbf_kernel

        ridge = np.where(np.arange(len(keys)) < shown, _SHOT_RIDGE, _REPLAY_RIDGE)
        system = pair_weights * rbf_kernel(keys.astype(np.float64), gamma=1) + np.diag(ridge)
        coefficients = scipy.linalg.solve(system, strength * np.eye(classes)[label], assume_a="pos")
        return cls(keys.astype(np.float32), coefficients.astype(np.float32))

    @property
    def strength(self) -> float:
        """The `strength` that was given to `fit`, recovered from the first row of its linear system."""
        similarity = np.exp(-((self.keys - self.keys[0]).astype(np.float64) ** 2).sum(axis=1))
        return round(float((similarity @ self.coefficients + _SHOT_RIDGE * self.coefficients[0]).max()), 3)

    def favour(
        self, probabilities: Float[Array, "batch classes"], keys: Array
    ) -> Float[Array, "batch classes"]:
        """Redistributes probability among the classes that have exemplars, and leaves the others unchanged."""
        coefficients = jnp.asarray(self.coefficients)
        covered = jnp.abs(coefficients).max(axis=0, keepdims=True) > 0
        logits = jnp.log(probabilities + 1e-30) + exact_product(
            _kernel(keys, jnp.asarray(self.keys)), coefficients
        )
        share = jnp.where(covered, probabilities, 0).sum(axis=1, keepdims=True)
        return jnp.where(covered, share * jax.nn.softmax(jnp.where(covered, logits, -1e30)), probabilities)
