"""Remembers the direction of gravity in a few labelled windows, and favours their classes in similar ones.

A network that has to suit everyone learns to ignore the exact direction of gravity. For one person
wearing the phone one way, that direction is what tells sitting from standing.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from datasets_builders.schema import Schema
from harjax.features.channels import mean_acceleration, real_steps

# How near a pose must be to count, in m/s²: about 1.5 degrees.
_REACH = 0.25
MOST_POSES = 4096


def _gravity(signal: Array, length: Array | None, schema: Schema) -> Float[Array, "batch 3"]:
    return mean_acceleration(signal, schema, real_steps(length, signal.shape[1]))[:, 0]


class Poses(NamedTuple):
    """Each remembered window's mean acceleration and class, and the most that it adds to that class's logit."""

    gravity: Float[np.ndarray, "poses 3"]
    label: Int[np.ndarray, " poses"]
    strength: Float[np.ndarray, " poses"]

    @classmethod
    def of(
        cls, signal: np.ndarray, length: np.ndarray, label: np.ndarray, schema: Schema, strength: float
    ) -> Self:
        """Remembers some windows."""
        gravity = np.asarray(_gravity(jnp.asarray(signal), jnp.asarray(length), schema))
        return cls(gravity, label.astype(np.int32), np.full(len(label), strength, np.float32))

    def after(self, earlier: "Poses | None") -> "Poses":
        """Appends these to earlier poses, and keeps the newest `MOST_POSES`."""
        parts = [self] if earlier is None else [earlier, self]
        return Poses(*(np.concatenate(arrays)[-MOST_POSES:] for arrays in zip(*parts, strict=True)))

    def favour(
        self,
        probabilities: Float[Array, "batch classes"],
        signal: Array,
        length: Array | None,
        schema: Schema,
    ) -> Float[Array, "batch classes"]:
        """Raises each class by its nearest pose: `strength * exp(-distance² / 2 reach²)` on its logit."""
        distance = ((_gravity(signal, length, schema)[:, None] - self.gravity[None]) ** 2).sum(axis=-1)
        nearness = self.strength[None] * jnp.exp(-distance / (2 * _REACH**2))
        bonus = (nearness[..., None] * jax.nn.one_hot(self.label, probabilities.shape[1])[None]).max(axis=1)
        return jax.nn.softmax(jnp.log(probabilities) + bonus)
