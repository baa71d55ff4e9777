"""Random changes to a training window, made on the device."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from datasets_builders.schema import Schema
from datasets_builders.signals.channels import position_and_name
from harjax.config import Config
from harjax.config.code_settings import Function
from harjax.config.recipes import recipe_of
from harjax.config.settings import convert, project
from harjax.config.training import AugmentationSettings
from harjax.errors import InputError
from harjax.features.channels import (
    QUATERNION,
    Signal,
    as_signal,
    positions,
    sensor_axes,
    shows_gravity,
    take_channels,
)
from harjax.features.rotation import has_orientation
from harjax.kernels.options import exact_product

Window = Float[Array, "time channels"]

_VECTORS = ("acc", "body_acc", "gravity", "gyro", "mag")
_WARP_KNOTS = 4
# Folded into the key of a user's augmentation, to keep it apart from the built-in ones' keys.
_CUSTOM_KEY = 1 << 10


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """The built-in augmentations, followed by the user's own function if there is one."""

    settings: AugmentationSettings
    custom: Function | None

    @classmethod
    def of(cls, config: Config) -> "Augmentation | None":
        """Returns None if the config changes nothing."""
        augmentation = cls(project(config, AugmentationSettings), Function.of(config, "augmentation"))
        return augmentation if augmentation.custom or any(vars(augmentation.settings).values()) else None

    def __call__(self, key: PRNGKeyArray, window: Window, length: Int[Array, ""], schema: Schema) -> Window:
        window = augment_window(key, window, length, schema, self.settings)
        if self.custom is None:
            return window
        changed = self.custom(jax.random.fold_in(key, _CUSTOM_KEY), window, schema=schema)
        if jnp.shape(changed) != window.shape:
            raise InputError(
                f"--augmentation must return the shape {list(window.shape)}, not {list(jnp.shape(changed))}."
            )
        return jnp.where((jnp.arange(len(window)) < length)[:, None], changed, 0)


def augment(
    key: PRNGKeyArray, signal: ArrayLike, schema: Schema, *, length: ArrayLike | None = None, **settings: Any
) -> Signal:
    """Changes each window of a batch at random, as `harjax.train` does. It can be called under `jax.jit`.

    Args:
        key: A JAX random key.
        signal: Raw windows, [windows, time, channels].
        schema: Their `windows.schema`, which says which channels are the axes of a sensor.
        length: Real samples in each window, if windows are padded at the end.
        **settings: The strengths `rotation`, `mirroring`, `scaling`, `sway`, `jitter`, `time_warp`, `masking` and
            `position_dropout`, as their flags take them. Those that are not given are off.

    Examples:
        >>> import jax
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> harjax.augment(jax.random.key(0), windows.signal[:8], windows.schema, rotation=50).shape[:2]
        (8, 128)
    """
    batch = as_signal(signal, schema)
    checked = {name: convert(AugmentationSettings, name, value) for name, value in settings.items()}
    change = functools.partial(augment_window, schema=schema, settings=AugmentationSettings(**checked))
    lengths = jnp.full(len(batch), batch.shape[1] if length is None else length)
    return jax.vmap(change)(jax.random.split(key, len(batch)), batch, lengths)


def augment_window(
    key: PRNGKeyArray, window: Window, length: Int[Array, ""], schema: Schema, settings: AugmentationSettings
) -> Window:
    """Warps, turns, scales, sways, jitters, masks and drops positions of one window, as far as the settings ask."""
    warp_key, rotation_key, gain_key, noise_key, mask_key = jax.random.split(key, 5)
    real = (jnp.arange(len(window)) < length)[:, None]
    if settings.time_warp:
        window = _warp(warp_key, window, length, settings.time_warp)
    if settings.rotation or settings.mirroring:
        window = _reorient(rotation_key, window, schema, settings)
    mean = window.mean(0, where=real, keepdims=True)
    # Gain and noise act on the movement about the mean, so gravity keeps its size.
    moving = np.array(
        [[position_and_name(name)[1] not in QUATERNION for name in schema.channels]], np.float32
    )
    if settings.scaling:
        window += moving * (window - mean) * jnp.expm1(settings.scaling * jax.random.normal(gain_key))
    if settings.sway:
        gain = jnp.exp(settings.sway * jax.random.normal(jax.random.fold_in(gain_key, 2)))
        window = sway(window, mean, gain, schema)
    if settings.jitter:
        deviation = moving * window.std(0, where=real, keepdims=True)
        window += settings.jitter * deviation * jax.random.normal(noise_key, window.shape)
    if settings.masking:
        share, place = jax.random.uniform(mask_key, (2,))
        width = share * settings.masking * length
        offset = jnp.arange(len(window))[:, None] - place * (length - width)
        window = jnp.where((offset >= 0) & (offset < width), mean, window)
    if settings.position_dropout and len(positions(schema)) > 1:
        window = _drop_positions(jax.random.fold_in(mask_key, 2), window, schema, settings.position_dropout)
    return jnp.where(real, window, 0)


def _reorient(key: PRNGKeyArray, window: Window, schema: Schema, settings: AugmentationSettings) -> Window:
    """Rotates and mirrors the device at each position independently."""
    devices = positions(schema)
    keys = [key] if len(devices) == 1 else jax.random.split(key, len(devices))
    parts = []
    for device_key, (channels, device) in zip(keys, devices, strict=True):
        part = take_channels(window, channels)
        if settings.mirroring and vector_axes(device) and not has_orientation(device):
            # draw / chance is uniform in [0, 1) when the window is mirrored, so it also picks the axis.
            draw = jax.random.uniform(jax.random.fold_in(device_key, 2))
            part = mirror(part, jnp.floor(3 * draw / settings.mirroring), device)
        if settings.rotation and vector_axes(device):
            part = rotate(part, random_quaternion(device_key, settings.rotation), device)
        parts.append(part)
    order = np.argsort([index for channels, _ in devices for index in channels])
    return take_channels(jnp.concatenate(parts, axis=-1), order.tolist())


def mirror(window: Window, axis: Float[Array, ""], schema: Schema) -> Window:
    """Returns the mirror image of a movement along axis 0, 1 or 2, as of the other hand. Past 2, it is unchanged."""
    return window * jnp.asarray(mirror_signs(schema))[jnp.minimum(axis, 3).astype(jnp.int32)][None]


def mirror_signs(schema: Schema) -> Float[np.ndarray, "4 channels"]:
    """Returns each channel's sign in the mirror along each axis, and in none.

    A mirror reverses a vector's part along that axis, and the other two parts of an angular velocity.
    """
    signs = np.ones((4, len(schema.channels)), np.float32)
    for axes in vector_axes(schema):
        signs[:3, axes] = (1 - 2 * np.eye(3)) * (-1 if axes == sensor_axes(schema, "gyro") else 1)
    return signs


def sway(window: Window, mean: Float[Array, "1 channels"], gain: Float[Array, ""], schema: Schema) -> Window:
    """Multiplies the acceleration at right angles to gravity by `gain`, at each position that shows gravity."""
    for channels, device in positions(schema):
        if shows_gravity(device):
            axes = np.take(channels, sensor_axes(device, "acc"))
            up = mean[:, axes] / jnp.maximum(jnp.linalg.norm(mean[:, axes]), 1e-6)
            vertical = (window[:, axes] * up).sum(axis=1, keepdims=True) * up
            window = window.at[:, axes].set(vertical + gain * (window[:, axes] - vertical))
    return window


def _drop_positions(key: PRNGKeyArray, window: Window, schema: Schema, chance: float) -> Window:
    """Zeroes each position with probability `chance`, like a missing device. At least one is always kept."""
    membership = np.array([np.isin(range(len(schema.channels)), at) for at, _ in positions(schema)])
    present = (membership & (window != 0).any(axis=0, keepdims=True)).any(axis=1)
    draws = jnp.where(present, jax.random.uniform(key, (len(membership),)), -1)
    kept = (draws >= chance) | (draws == draws.max())
    return jnp.where((membership & kept[:, None]).any(axis=0, keepdims=True), window, 0)


def random_quaternion(key: PRNGKeyArray, degrees: float) -> Float[Array, "4"]:
    """Draws a turn of up to `degrees` about a random axis; at 180, uniformly from all rotations."""
    axis_key, angle_key = jax.random.split(key)
    normal = jax.random.normal(axis_key, (4,))
    if degrees >= 180:
        return normal / jnp.linalg.norm(normal)
    half = jax.random.uniform(angle_key, (1,), maxval=np.radians(degrees) / 2)
    return jnp.concatenate([jnp.cos(half), jnp.sin(half) * normal[1:] / jnp.linalg.norm(normal[1:])])


def vector_axes(schema: Schema) -> list[list[int]]:
    """Returns the channels of each sensor that turns with the phone."""
    return [axes for sensor in _VECTORS if (axes := sensor_axes(schema, sensor))]


def check_rotation(config: Config, schema: Schema) -> list[str]:
    """If no sensor can be rotated, refuses a --rotation that the user set, and warns of a default one."""
    if not config.rotation or any(vector_axes(device) for _, device in positions(schema)):
        return []
    if config.rotation != recipe_of(config.model)["rotation"]:
        raise InputError("--rotation needs a sensor with three axes, named like acc_x, acc_y, acc_z.")
    return [
        "No channels are named like acc_x, acc_y, acc_z, so windows are not rotated. Such names help this model."
    ]


def rotate(window: Window, quaternion: Float[Array, "4"], schema: Schema) -> Window:
    """Returns what a phone turned by `quaternion` (w, x, y, z) would have recorded, on all its sensors."""
    w, x, y, z = quaternion
    # Multiplying a row (w, x, y, z) by this matrix multiplies it from the right by the quaternion.
    right = jnp.array([[w, x, y, z], [-x, w, -z, y], [-y, z, w, -x], [-z, -y, x, w]])
    left_inverse = jnp.array([[w, -x, -y, -z], [x, w, -z, y], [y, z, w, -x], [z, -y, x, w]])
    mixing = jnp.eye(len(schema.channels))
    for axes in vector_axes(schema):
        mixing = mixing.at[np.ix_(axes, axes)].set(exact_product(left_inverse, right)[1:, 1:])
    if has_orientation(schema):
        parts = [schema.channels.index(name) for name in QUATERNION]
        mixing = mixing.at[np.ix_(parts, parts)].set(right)
    return exact_product(window, mixing)


def _warp(key: PRNGKeyArray, window: Window, length: Int[Array, ""], strength: float) -> Window:
    """Replays the window at a smoothly changing speed, keeping both its ends."""
    knots = 1 + jax.random.uniform(key, (_WARP_KNOTS,), minval=-strength, maxval=strength)
    speed = jnp.interp(jnp.arange(len(window)), jnp.linspace(0, 1, _WARP_KNOTS) * (length - 1), knots)
    clock = jnp.cumsum(speed) - speed[0]
    clock = jnp.minimum(clock / jnp.maximum(clock[length - 1], 1e-6), 1) * (length - 1)
    before = clock.astype(jnp.int32)
    share = (clock - before)[:, None]
    return (1 - share) * window[before] + share * window[jnp.minimum(before + 1, length - 1)]
