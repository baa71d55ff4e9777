"""Turns each window into axes that its own movement defines, so that it does not depend on the device's orientation."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from datasets_builders.errors import InputError
from datasets_builders.schema import Schema
from harjax.features.acceleration import direction, dot, magnitude
from harjax.features.channels import Mask, Signal, mean_acceleration, select, sensor_axes
from harjax.features.compression import compress

Vectors = Float[Array, "batch time 3"]
Axis = Float[Array, "batch 1 3"]

# Below this clarity, from 0 to 1, the forward axis shrinks to zero, or rounding would decide where it points.
_LEAST_CLARITY = 2e-3
# Added to each variance, in (m/s²)². It is below the noise of a phone's accelerometer.
_VARIANCE_FLOOR = 1e-5


def aligned(signal: Signal, schema: Schema, mask: Mask) -> Float[Array, "batch time features"]:
    """Returns body acceleration, and any angular velocity, along the axes forward, sideways and up.

    Each sensor comes as it is, which shows impacts, and then compressed, which shows faint sway.

    Up is the window's mean acceleration, and forward is the main axis of its horizontal movement. The axes are
    right-handed, so a mirror image of a movement differs in the sign of its sideways acceleration.
    """
    if not schema.gravity:
        raise InputError("The feature aligned needs acceleration with gravity. Choose other --features.")
    gravity = mean_acceleration(signal, schema, mask)
    body, up = select(signal, schema, "acc") - gravity, direction(gravity)
    if mask is not None:
        body = jnp.where(mask, body, 0)
    forward = _forward(body, up, mask)
    axes = (forward, jnp.cross(up, forward), up)
    sensors = {"body_acc": body}
    if sensor_axes(schema, "gyro"):
        sensors["gyro"] = select(signal, schema, "gyro")
    parts = []
    for name, vectors in sensors.items():
        turned = jnp.concatenate([dot(vectors, axis) for axis in axes], axis=-1)
        parts += [turned, compress(turned, name)]
    return jnp.concatenate(parts, axis=-1)


def _forward(body: Vectors, up: Axis, mask: Mask) -> Axis:
    """Returns the first principal axis of horizontal acceleration, signed to correlate with the vertical.

    In the horizontal plane, a covariance less its mean eigenvalue has the eigenvalues `±r`. Adding `r` to both
    leaves `2r f fᵀ`, which takes the covariance with the vertical to the main axis `f`, sign included.
    """

    def mean(values: Array) -> Array:
        return jnp.mean(values, axis=1, where=mask, keepdims=True)

    vertical = dot(body, up)
    horizontal = body - vertical * up
    variance, with_vertical = mean(dot(horizontal, horizontal)), mean(horizontal * vertical)
    # The rows of the horizontal covariance, less its mean eigenvalue in the plane.
    rows = [
        mean(horizontal * horizontal[..., i : i + 1]) - variance / 2 * (unit - up * up[..., i : i + 1])
        for i, unit in enumerate(np.eye(3, dtype=np.float32)[:, None, None])
    ]
    radius = jnp.sqrt(sum(dot(row, row) for row in rows) / 2)
    main = jnp.concatenate([dot(row, with_vertical) for row in rows], axis=-1) + radius * with_vertical
    # Its length is now the clarity: the axis's lead in variance, as a share, times how well it shows its sign.
    main /= (variance + _VARIANCE_FLOOR) * (variance + mean(vertical**2) + _VARIANCE_FLOOR) / 2
    return main / jnp.maximum(magnitude(main), _LEAST_CLARITY)
