"""From the phone's axes to the world's."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from datasets_builders.schema import Schema
from harjax.features.channels import QUATERNION, sensor_axes


def to_world(vectors: Float[Array, "... 3"], quaternion: Float[Array, "... 4"]) -> Float[Array, "... 3"]:
    """Turns each vector by its quaternion (w, x, y, z). A zero quaternion, as in padding, turns nothing."""
    unit = quaternion / jnp.maximum(jnp.linalg.norm(quaternion, axis=-1, keepdims=True), 1e-12)
    twice = 2 * jnp.cross(unit[..., 1:], vectors)
    return vectors + unit[..., :1] * twice + jnp.cross(unit[..., 1:], twice)


def has_orientation(schema: Schema) -> bool:
    """Whether the data has the phone's orientation."""
    return set(QUATERNION) <= set(schema.channels)


def motion_sensors(signal: Float[Array, "... channels"], schema: Schema) -> Float[Array, "... axes"]:
    """Returns acceleration, angular velocity and magnetic field, as far as the data has them.

    Given the orientation, acceleration and field are in the world's frame. Data that has none of the three
    sensors is returned whole.
    """
    parts = []
    for sensor in ("acc", "gyro", "mag"):
        if axes := sensor_axes(schema, sensor):
            parts.append(signal[..., axes])
            if sensor != "gyro" and has_orientation(schema):
                parts[-1] = to_world(
                    parts[-1], signal[..., [schema.channels.index(name) for name in QUATERNION]]
                )
    return jnp.concatenate(parts, axis=-1) if parts else signal
