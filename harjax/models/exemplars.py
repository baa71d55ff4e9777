"""Applies the exemplars, poses and adapters in which checkpoints of versions 1 to 3 store shots. Nothing fits them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from datasets_builders.schema import Schema
from harjax.features.channels import (
    Signal,
    mean_acceleration,
    positions,
    real_steps,
    shows_gravity,
    take_channels,
)
from harjax.kernels.options import exact_product

Probabilities = Float[Array, "batch classes"]

_TILT_WEIGHT, _POSE_REACH = 0.03, 0.25
_SAME_PERSON, _OTHER_PERSON, _ADAPTED_TEMPERATURE = 1.5, 0.5, 3.3


def _gravity(signal: Signal, length: Any, schema: Schema) -> Float[Array, "batch 3"]:
    return mean_acceleration(signal, schema, real_steps(length, signal.shape[1]))[:, 0]


class Exemplars(NamedTuple):
    """Each remembered window's normalised embedding and gravity, and what it adds to the logits of a like window."""

    keys: Float[np.ndarray, "exemplars key"]
    coefficients: Float[np.ndarray, "exemplars classes"]

    def favour(
        self, probabilities: Probabilities, embedding: Array, signal: Signal, length: Any, schema: Schema
    ) -> Probabilities:
        """Redistributes probability among the classes that have exemplars, and leaves the others unchanged."""
        gravity = [
            _gravity(take_channels(signal, channels), length, device)
            for channels, device in positions(schema)
            if shows_gravity(device)
        ]
        unit = embedding * jax.lax.rsqrt((embedding**2).sum(axis=1, keepdims=True) + 1e-12)
        keys = jnp.concatenate(
            [unit, *(tilt * (_TILT_WEIGHT / len(gravity)) ** 0.5 for tilt in gravity)], axis=1
        )
        squares = (keys**2).sum(axis=1)[:, None] + (self.keys**2).sum(axis=1)[None]
        similarity = jnp.exp(2 * exact_product(keys, jnp.asarray(self.keys).T) - squares)
        coefficients = jnp.asarray(self.coefficients)
        covered = jnp.abs(coefficients).max(axis=0, keepdims=True) > 0
        logits = jnp.log(probabilities + 1e-30) + exact_product(similarity, coefficients)
        share = jnp.where(covered, probabilities, 0).sum(axis=1, keepdims=True)
        return jnp.where(covered, share * jax.nn.softmax(jnp.where(covered, logits, -1e30)), probabilities)


class Poses(NamedTuple):
    """Each remembered window's mean acceleration and class, and the most that it adds to that class's logit."""

    gravity: Float[np.ndarray, "poses 3"]
    label: Int[np.ndarray, " poses"]
    strength: Float[np.ndarray, " poses"]

    def favour(
        self, probabilities: Probabilities, signal: Signal, length: Any, schema: Schema
    ) -> Probabilities:
        """Raises each class by its nearest pose: `strength * exp(-distance² / 2 reach²)` on its logit."""
        distance = ((_gravity(signal, length, schema)[:, None] - self.gravity[None]) ** 2).sum(axis=-1)
        nearness = self.strength[None] * jnp.exp(-distance / (2 * _POSE_REACH**2))
        bonus = (nearness[..., None] * jax.nn.one_hot(self.label, probabilities.shape[1])[None]).max(axis=1)
        return jax.nn.softmax(jnp.log(probabilities) + bonus)


def adapted(arrays: dict[str, np.ndarray], owner: int) -> dict[str, np.ndarray]:
    """Returns those of a checkpoint's arrays that a person's adapter replaces, if they have one."""
    if owner not in arrays.get("adapters.owner", ()):
        return {}
    weights = np.where(arrays["adapters.owner"] == owner, _SAME_PERSON, _OTHER_PERSON).astype(np.float32)
    return {"exemplars.coefficients": weights[:, None] * arrays["adapters.coefficients"]} | {
        name: np.asarray(arrays[name] * np.float32(_ADAPTED_TEMPERATURE))
        for name in arrays.keys() & {"decoder.temperature"}
    }
