"""Finds sensors among a dataset's channels, by name."""

from jaxtyping import Array, Float

from datasets_builders.schema import Schema
from harjax.errors import InputError

QUATERNION = ("ori_w", "ori_x", "ori_y", "ori_z")


def sensor_axes(schema: Schema, sensor: str) -> list[int]:
    """Returns the positions of a sensor's x, y and z, or nothing if the dataset lacks one of them."""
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
    return signal[..., axes[0] : axes[0] + 3] if axes[1:] == [axes[0] + 1, axes[0] + 2] else signal[..., axes]
