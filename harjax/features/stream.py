"""The 17 features of Liu, Dong, Xie and Pei (2016)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from datasets_builders.schema import Schema
from harjax.features.acceleration import magnitude
from harjax.features.channels import select, sensor_axes

_SMOOTHING = 5


def stream_features(signal: Float[Array, "batch time channels"], schema: Schema) -> Float[Array, "batch 17"]:
    """Describes each window's linear acceleration, after a moving average of five samples.

    In order: mean, variance, skewness and kurtosis of the magnitude, the vertical part and the horizontal
    magnitude; the frequency and amplitude of the two highest peaks in the magnitude's spectrum; and the
    mean energy. Gravity is the window's mean of the acceleration, less any body acceleration.
    """
    total = select(signal, schema, "acc")
    measured = select(signal, schema, "body_acc") if sensor_axes(schema, "body_acc") else None
    gravity = jnp.mean(total if measured is None else total - measured, axis=1, keepdims=True)
    linear = total - gravity if measured is None else measured
    if schema.smoothing == 1:
        padded = jnp.pad(linear, ((0, 0), (_SMOOTHING // 2,) * 2, (0, 0)), mode="edge")
        linear = jnp.mean(
            jnp.stack([padded[:, tap : tap + linear.shape[1]] for tap in range(_SMOOTHING)]), axis=0
        )
    up = gravity / jnp.maximum(magnitude(gravity), 1e-6)
    size, vertical = magnitude(linear), jnp.sum(linear * up, axis=-1, keepdims=True)
    moments = [_moments(part[..., 0]) for part in (size, vertical, magnitude(linear - vertical * up))]
    return jnp.concatenate(
        [*moments, _peaks(size[..., 0], schema.rate_hz), jnp.mean(size**2, axis=1)], axis=1
    )


def _moments(values: Float[Array, "batch time"]) -> Float[Array, "batch 4"]:
    mean, variance = values.mean(axis=1, keepdims=True), values.var(axis=1, keepdims=True)
    standard = (values - mean) / jnp.sqrt(jnp.maximum(variance, 1e-12))
    return jnp.concatenate(
        [mean, variance, *(jnp.mean(standard**power, 1, keepdims=True) for power in (3, 4))], axis=1
    )


def _peaks(values: Float[Array, "batch time"], rate_hz: float) -> Float[Array, "batch 4"]:
    """Only local maxima count, or the second peak would mostly be the first one's shoulder."""
    time = values.shape[1]
    amplitude = 2 * jnp.abs(jnp.fft.rfft(values - values.mean(axis=1, keepdims=True))) / time
    beside = jnp.pad(amplitude, ((0, 0), (1, 1)))
    peaks = jnp.where((amplitude > beside[:, :-2]) & (amplitude >= beside[:, 2:]), amplitude, 0)
    bins = jnp.argsort(-peaks, axis=1)[:, :2]
    return jnp.stack([bins * rate_hz / time, jnp.take_along_axis(peaks, bins, axis=1)], axis=2).reshape(-1, 4)
