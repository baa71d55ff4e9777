"""Puts faint and strong movement on one scale."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from datasets_builders.schema import Schema
from harjax.features.channels import select, sensor_axes

# Below these sizes, in m/s² and rad/s, the scale is linear; above them, logarithmic.
_KNEES = {"body_acc": 0.07, "gyro": 0.018}


def compressed(
    signal: Float[Array, "batch time channels"], schema: Schema, mask: Bool[Array, "batch time 1"] | None
) -> Float[Array, "batch time features"]:
    """Returns every channel, with body acceleration and angular velocity through `asinh(x / knee)`.

    The sway that tells standing from sitting is a hundredth the size of a step. Data without body
    acceleration gains it here, as the acceleration less its mean over the window.
    """
    sensors = [name.rpartition("_")[0] for name in schema.channels]
    if sensor_axes(schema, "acc") and not sensor_axes(schema, "body_acc"):
        total = select(signal, schema, "acc")
        signal = jnp.concatenate([signal, total - jnp.mean(total, 1, where=mask, keepdims=True)], axis=-1)
        sensors += ["body_acc"] * 3
    knees = np.array([[[_KNEES.get(sensor, 1) for sensor in sensors]]], np.float32)
    ratio = jnp.abs(signal) / knees
    # asinh written out: XLA's own takes several times as long on a CPU.
    squeezed = jnp.sign(signal) * jnp.log(ratio + jnp.sqrt(ratio * ratio + 1))
    return jnp.where(np.array([[[sensor in _KNEES for sensor in sensors]]]), squeezed, signal)
