"""Finds sensors among a dataset's channels, by name."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position
from harjax.errors import InputError

Signal = Float[Array, "batch time channels"]
Mask = Bool[Array, "batch time 1"] | None

QUATERNION = ("ori_w", "ori_x", "ori_y", "ori_z")


def as_signal(signal: ArrayLike, schema: Schema) -> Signal:
    """Returns a user's batch of windows as float32, and refuses one of another shape than its schema's."""
    batch = jnp.asarray(signal, jnp.float32)
    if batch.shape[2:] != (len(schema.channels),):
        raise InputError(f"signal must be [windows, time, {len(schema.channels)}], not {list(batch.shape)}.")
    return batch


def positions(schema: Schema) -> list[tuple[list[int], Schema]]:
    """Returns the channels of each position in a window, and their schema with plain names such as `acc_x`.

    Most data has one position, which is all of it.
    """
    return [
        (list(index_of.values()), dataclasses.replace(schema, channels=tuple(index_of)))
        for index_of in by_position(schema.channels).values()
    ]


def take_channels(signal: Float[Array, "... channels"], indices: list[int]) -> Float[Array, "... taken"]:
    """Returns some channels. Neighbours are taken as a slice, which costs less."""
    first, count = indices[0], len(indices)
    if indices == list(range(first, first + count)):
        return signal[..., first : first + count]
    return signal[..., indices]


def sensor_axes(schema: Schema, sensor: str) -> list[int]:
    """Returns the channel indices of a sensor's x, y and z, or nothing if the dataset lacks one of them."""
    names = [f"{sensor}_{axis}" for axis in "xyz"]
    return [schema.channels.index(name) for name in names] if set(names) <= set(schema.channels) else []


def shows_gravity(schema: Schema) -> bool:
    """Whether a dataset has the direction of gravity."""
    return bool(schema.gravity and sensor_axes(schema, "acc"))


def select(signal: Float[Array, "... channels"], schema: Schema, sensor: str) -> Float[Array, "... 3"]:
    """Returns a sensor's three axes."""
    axes = sensor_axes(schema, sensor)
    if not axes:
        raise InputError(
            f"The features need the channels {sensor}_x, {sensor}_y and {sensor}_z, but the data has "
            f"{', '.join(schema.channels)}. Name the channels so, or choose other --features."
        )
    return take_channels(signal, axes)


def real_steps(length: Int[Array, " batch"] | None, time: int) -> Mask:
    """Marks the samples of each window that are not padding."""
    return None if length is None else jnp.arange(time)[None, :, None] < length[:, None, None]


def mean_acceleration(signal: Signal, schema: Schema, mask: Mask) -> Float[Array, "batch 1 3"]:
    """Returns the mean over each window's real samples, which stands in for gravity."""
    return jnp.mean(select(signal, schema, "acc"), 1, where=mask, keepdims=True)
