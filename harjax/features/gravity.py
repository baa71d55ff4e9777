"""A stand-in for gravity, so that one network reads acceleration with it and without."""

import jax.numpy as jnp
import numpy as np

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import STANDARD_GRAVITY
from harjax.features.acceleration import dot, magnitude
from harjax.features.channels import Mask, Signal, positions, sensor_axes, take_channels

# A window whose mean is smaller than this, in m/s², has no gravity in it.
LEAST_GRAVITY = 0.3 * STANDARD_GRAVITY
# Weaker than gravity, so that a network can tell a guess from the real direction.
_STAND_IN = 0.5 * STANDARD_GRAVITY
_ITERATIONS = 4
# Below this length the guess shrinks to zero, or rounding would decide where it points.
_LEAST_CLARITY = 1e-3


def with_guessed_gravity(signal: Signal, schema: Schema, mask: Mask) -> Signal:
    """Adds a constant to each window that lacks gravity, along the axis that is likeliest to point up.

    That is the main axis of its movement, in the direction of its sharper peaks, as a step's impact is.
    """
    for channels, device in positions(schema):
        if axes := [channels[at] for at in sensor_axes(device, "acc")]:
            acceleration = take_channels(signal, axes)
            mean = jnp.mean(acceleration, axis=1, where=mask, keepdims=True)
            change = jnp.where(
                magnitude(mean) < LEAST_GRAVITY, _STAND_IN * _upward(acceleration - mean, mask) - mean, 0
            )
            onto_channels = np.eye(len(schema.channels), dtype=np.float32)[axes]
            signal += sum(change[..., at : at + 1] * row[None, None] for at, row in enumerate(onto_channels))
    return signal if mask is None else jnp.where(mask, signal, 0)


def _upward(body: Signal, mask: Mask) -> Signal:
    """Starts from the third moment, and turns it toward the first principal axis by power iteration."""

    def mean(values: Signal) -> Signal:
        return jnp.mean(values, axis=1, where=mask, keepdims=True)

    body /= jnp.sqrt(mean(dot(body, body)) + 1e-6)
    axis = mean(body * dot(body, body))
    for _ in range(_ITERATIONS):
        axis = mean(body * dot(body, axis))
    return axis / jnp.maximum(magnitude(axis), _LEAST_CLARITY)
