"""The parts that networks are made of. Sequences are [time, batch, features]."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from harjax.models.lstm import Mask, lstm, product

Steps = Float[Array, "time batch features"]


_NARROW = 16


class Statistic(nnx.Variable):
    """A value that is measured from data rather than learned by gradient."""


class Draws:
    """Initial weights. NumPy draws them, which compiles nothing and is alike on every backend.

    Without a seed they are zeros that take no memory, for when only shapes matter.
    """

    def __init__(self, seed: list[int] | None) -> None:
        self._random = None if seed is None else np.random.default_rng(seed)

    def uniform(self, shape: tuple[int, ...], low: float, high: float) -> np.ndarray:
        if self._random is None:
            return np.broadcast_to(np.float32(0), shape)
        return self._random.uniform(low, high, shape).astype(np.float32)

    def kernel(self, inputs: int, outputs: int, fan: int | None = None) -> nnx.Param:
        """Draws a matrix within ±1/√fan, where the fan is by default its inputs."""
        bound = (fan or inputs) ** -0.5
        return nnx.Param(self.uniform((inputs, outputs), -bound, bound))


@dataclasses.dataclass
class Mode:
    """How one pass runs. The default is inference.

    Attributes:
        keys: One for each window, so that dropout does not depend on how the batch is split.
        dropout: The rate.
        weight: 1 for a real window and 0 for padding. If given, norms use the batch's statistics.
        size: Windows in a full batch, over all devices.
        axis: The mesh axis that the batch is split over, if it is.
    """

    keys: PRNGKeyArray | None = None
    dropout: Array | float = 0.0
    weight: Float[Array, " batch"] | None = None
    size: int = 1
    axis: str | None = None
    _draws: int = 0

    def drop(self, values: Float[Array, "... batch features"], share: float = 1.0) -> Array:
        """Drops units at `share` times the rate, with one mask for all of a window's steps."""
        if self.keys is None:
            return values
        self._draws += 1
        keys = jax.vmap(jax.random.fold_in, (0, None))(self.keys, self._draws)
        keep = 1 - share * self.dropout
        kept = jax.vmap(lambda key: jax.random.uniform(key, values.shape[-1:]))(keys) < keep
        return values * lax.expand_dims(jnp.where(kept, 1 / keep, 0), range(values.ndim - 2))

    def total(self, value: Any) -> Any:
        """Sums over the devices that share the batch."""
        return value if self.axis is None else lax.psum(value, self.axis)


class Linear(nnx.Module):
    """An affine map of the last axis."""

    def __init__(self, inputs: int, outputs: int, draws: Draws, dtype: str) -> None:
        self.kernel = draws.kernel(inputs, outputs)
        self.bias = nnx.Param(np.zeros(outputs, np.float32))
        self.dtype = dtype

    def __call__(self, values: Array) -> Array:
        rows = product(values.reshape(-1, values.shape[-1]), self.kernel[...], self.dtype)
        return (rows + self.bias[...][None]).reshape(*values.shape[:-1], rows.shape[-1])


class BatchNorm(nnx.Module):
    """Normalises over time and the whole batch, on however many devices, leaving padding out."""

    def __init__(self, width: int) -> None:
        self.scale = nnx.Param(np.ones(width, np.float32))
        self.bias = nnx.Param(np.zeros(width, np.float32))
        self.mean = Statistic(np.zeros(width, np.float32))
        self.variance = Statistic(np.ones(width, np.float32))

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Steps:
        mean, variance = self.mean[...], self.variance[...]
        rows = values.reshape(-1, values.shape[-1])
        if mode.weight is not None:
            weight = jnp.broadcast_to(mode.weight[None], values.shape[:2])
            weight = (weight if mask is None else jnp.where(mask[..., 0], weight, 0)).reshape(-1, 1)
            weight /= jnp.maximum(mode.total(weight.sum()), 1)
            mean = mode.total((weight * rows).sum(0))
            variance = mode.total((weight * (rows - mean[None]) ** 2).sum(0))
            # A short last batch moves the running statistics in proportion to its size.
            rate = 0.1 * mode.total(mode.weight.sum()) / mode.size
            self.mean.set_value(self.mean[...] + rate * (lax.stop_gradient(mean) - self.mean[...]))
            self.variance.set_value(
                self.variance[...] + rate * (lax.stop_gradient(variance) - self.variance[...])
            )
        gain = self.scale[...] * lax.rsqrt(variance + 1e-5)
        return ((rows - mean[None]) * gain[None] + self.bias[...][None]).reshape(values.shape)


class LSTMLayer(nnx.Module):
    """An LSTM in one direction or both; the backward outputs follow the forward ones."""

    def __init__(self, inputs: int, units: int, directions: int, draws: Draws, dtype: str) -> None:
        self.kernels = nnx.List([draws.kernel(inputs + units, 4 * units, units) for _ in range(directions)])
        # An open forget gate lets early gradients reach back in time.
        bias = np.repeat(np.array([0, 1, 0, 0], np.float32), units)
        self.biases = nnx.List([nnx.Param(bias) for _ in range(directions)])
        self.units, self.dtype = units, dtype

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> list[Steps]:
        """Returns the outputs of each direction."""
        if len(self.kernels) == 2 and self.units <= _NARROW and mode.keys is None:
            # So narrow a step costs less than the loop around it, so both directions share one loop.
            weights = (jnp.stack([each[...] for each in part]) for part in (self.kernels, self.biases))
            both = jax.tree.map(lambda array: jnp.stack([array, array[::-1]]), (values, mask))
            forward, backward = jax.vmap(functools.partial(lstm, dtype=self.dtype))(*weights, *both)
            return [forward, backward[::-1]]
        return [
            lstm(kernel[...], bias[...], values, mask, reverse=direction == 1, dtype=self.dtype)
            for direction, (kernel, bias) in enumerate(zip(self.kernels, self.biases, strict=True))
        ]


def pool(directions: list[Steps], mask: Mask, how: str) -> Float[Array, "batch features"]:
    """Reduces each direction over its real steps. The backward direction's last step is the first."""
    if how == "last":
        forward, *backward = directions
        last = forward[-1] if mask is None else forward[mask.sum(axis=(0, 2)) - 1, jnp.arange(mask.shape[1])]
        return jnp.concatenate([last, *(outputs[0] for outputs in backward)], axis=-1)
    reduce = jnp.mean if how == "mean" else jnp.sum
    return jnp.concatenate([reduce(outputs, axis=0, where=mask) for outputs in directions], axis=-1)


def patches(values: Steps, mask: Mask, size: int, stride: int) -> tuple[Steps, Mask]:
    """Lays `size` neighbouring steps side by side, every `stride` steps, with zeros past the ends.

    A linear map of the result is a convolution that, unlike XLA's, stays fast under `vmap` on a CPU.
    """
    count = -(-len(values) // stride)
    before = (size - stride + 1) // 2
    span = (count - 1) * stride + 1
    values = values if mask is None else jnp.where(mask, values, 0)
    values = jnp.pad(values, ((before, max(0, span + size - 1 - before - len(values))), (0, 0), (0, 0)))
    joined = jnp.concatenate([values[tap : tap + span : stride] for tap in range(size)], axis=-1)
    return joined, None if mask is None else mask[::stride]
