"""Flax's batch norm and dropout, adapted to batches that are split over devices or padded.

A batch may be split over devices, and its last places may be empty. Flax's own layers would normalise each
device's share alone, count the empty places, and draw masks that depend on the number of devices.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax
from jaxtyping import Array

from harjax.errors import InputError
from harjax.models.custom.current_pass import current

# Keeps these draws apart from those of augmentation and `Mode.drop`, which count up from 0.
_FIRST_MASK = 1 << 20


class BatchNorm(nnx.BatchNorm):
    """Takes its statistics from the real windows of the whole batch."""

    def __call__(
        self, x: Array, use_running_average: bool | None = None, *, mask: Array | None = None
    ) -> Array:
        mode = current().mode
        if mode.weight is None or use_running_average:
            return super().__call__(x, use_running_average=True)
        kept = {axis % x.ndim for axis in ([self.axis] if isinstance(self.axis, int) else self.axis)}
        if 0 in kept or len(x) % len(mode.weight):
            raise InputError(
                "nnx.BatchNorm needs the windows on the first axis, as in [batch, time, features]."
            )
        axes = tuple(axis for axis in range(x.ndim) if axis not in kept)
        # Windows may have been folded with another axis, as in [batch * channels, time, features].
        real = lax.expand_dims(jnp.repeat(mode.weight > 0, len(x) // len(mode.weight)), range(1, x.ndim))
        real = jnp.broadcast_to(real, x.shape)
        if mask is not None:
            real &= jnp.broadcast_to(mask, x.shape).astype(bool)
        old_mean, old_variance = self.mean[...], self.var[...]
        # Centring on the running mean avoids cancellation in the variance.
        centred = jnp.where(real, x - lax.expand_dims(old_mean, axes), 0)
        first, second, count, windows = mode.total(
            (centred.sum(axes), (centred**2).sum(axes), real.sum(axes, jnp.float32), mode.weight.sum())
        )
        shift, square = first / jnp.maximum(count, 1), second / jnp.maximum(count, 1)
        mean, variance = old_mean + shift, jnp.maximum(square - shift**2, 0)
        self.mean.set_value(mean)
        self.var.set_value(variance)
        normalised = super().__call__(x, use_running_average=True)
        # A short last batch moves the running statistics in proportion to its size.
        rate = (1 - self.momentum) * windows / mode.size
        self.mean.set_value(old_mean + rate * lax.stop_gradient(mean - old_mean))
        self.var.set_value(old_variance + rate * lax.stop_gradient(variance - old_variance))
        return normalised


class Dropout(nnx.Dropout):
    """Draws each window's mask from that window's key."""

    def __call__(self, inputs: Array, *, deterministic: bool | None = None, rngs: Any = None) -> Array:
        keys = current().mode.keys
        if keys is None or deterministic or not self.rate:
            return inputs
        fold_in = jax.vmap(jax.random.fold_in, (0, None))
        keys = fold_in(keys, _FIRST_MASK + next(current().masks))
        # A scan traces this call once, and only the stream's count tells its iterations apart.
        if self.rngs is not None:
            keys = fold_in(keys, self.rngs.count[...])
            self.rngs.count[...] += 1
        shared = {axis % inputs.ndim for axis in self.broadcast_dims}
        if 0 in shared or len(inputs) % len(keys):
            return super().__call__(inputs, deterministic=False, rngs=keys[0])
        drop = functools.partial(super().__call__, deterministic=False)
        by_window = inputs.reshape(len(keys), -1, *inputs.shape[1:])
        return jax.vmap(lambda window, key: drop(window, rngs=key))(by_window, keys).reshape(inputs.shape)


def adopt(module: nnx.Module) -> None:
    """Turns each of a module's batch norms and dropouts into ours, in place. Their weights keep their names."""
    for _, layer in nnx.iter_modules(module):
        for flax_class, ours in ((nnx.BatchNorm, BatchNorm), (nnx.Dropout, Dropout)):
            if isinstance(layer, flax_class):
                adopted = ours if type(layer) is flax_class else _rebased(type(layer), ours)
                object.__setattr__(layer, "__class__", adopted)


@functools.cache
def _rebased(subclass: type, ours: type) -> type:
    """Returns a class like the user's subclass, in which `super()` finds our layer before Flax's."""
    return type(subclass.__name__, (subclass, ours), {})
