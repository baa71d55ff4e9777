"""The parts that networks are made of. Sequences are [time, batch, features]."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from harjax import kernels
from harjax.kernels.cpu import batch_norm
from harjax.kernels.cpu.convolution import convolution
from harjax.kernels.options import Extent, Mask, Options, Steps, Sums, product
from harjax.models.draws import Draws, PaddedDraws, Used


class Statistic(nnx.Variable):
    """A value that is measured from data rather than learned by gradient."""


class Initializer:
    """Initial weights. NumPy draws them, which compiles nothing and gives the same on every backend.

    Without a seed they are zeros that take no memory, for when only shapes matter.
    """

    def __init__(self, seed: list[int] | None) -> None:
        self._random = None if seed is None else np.random.default_rng(seed)

    def uniform(self, shape: tuple[int, ...], low: float, high: float) -> np.ndarray:
        if self._random is None:
            return np.broadcast_to(np.float32(0), shape)
        return self._random.uniform(low, high, shape).astype(np.float32)

    def seed(self) -> int | None:
        """Draws a seed for a module that has initialisers of its own."""
        return None if self._random is None else int(self._random.integers(2**32))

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
        total: Sums arrays over the devices that share the batch.
        options: The kernel, and the products' type and precision.
        extent: The real units and layers, if the network is padded to more.
    """

    keys: PRNGKeyArray | None = None
    dropout: Array | float = 0.0
    weight: Float[Array, " batch"] | None = None
    size: int = 1
    total: Callable[[Any], Any] = lambda tree: tree
    options: Options = Options()  # noqa: RUF009 (a tuple)
    extent: Extent | None = None

    @functools.cached_property
    def _draws(self) -> Draws | PaddedDraws:
        assert self.keys is not None
        return PaddedDraws(self.keys) if self.extent else Draws(self.keys)

    def units_in(self, layer: int) -> Array | None:
        """Returns a layer's number of real units, if the network is padded."""
        return self.extent.units_in(layer) if self.extent else None

    def kept(
        self, features: int, share: float = 1.0, used: Used | None = None
    ) -> Float[Array, "batch features"]:
        """Draws a scaled dropout mask, at `share` times the rate. Call it only in training."""
        keep = 1 - share * self.dropout
        return jnp.where(self._draws.uniform(features, used) < keep, 1 / keep, 0)

    def drop(self, values: Float[Array, "... batch features"], used: Used | None = None) -> Array:
        """Drops units, with one mask for all of a window's steps."""
        if self.keys is None:
            return values
        return values * lax.expand_dims(self.kept(values.shape[-1], used=used), range(values.ndim - 2))


class Linear(nnx.Module):
    """An affine map of the last axis."""

    def __init__(self, inputs: int, outputs: int, initializer: Initializer) -> None:
        self.kernel = initializer.kernel(inputs, outputs)
        self.bias = nnx.Param(np.zeros(outputs, np.float32))

    def __call__(self, values: Array, options: Options) -> Array:
        return self.without_bias(values, options) + lax.expand_dims(self.bias[...], range(values.ndim - 1))

    def without_bias(self, values: Array, options: Options) -> Array:
        # The CPU's own kernel is the faster on a sequence, unless XLA has more cores to divide the product among.
        if options.kernel == "cpp" and options.cores == 1 and values.ndim == 3:
            return convolution(self.kernel[...], values, stride=1, before=0, options=options)
        rows = product(values.reshape(-1, values.shape[-1]), self.kernel[...], options)
        return rows.reshape(*values.shape[:-1], rows.shape[-1])


class BatchNorm(nnx.Module):
    """Normalises over time and the whole batch, on however many devices, leaving padding out."""

    def __init__(self, width: int) -> None:
        self.scale = nnx.Param(np.ones(width, np.float32))
        self.bias = nnx.Param(np.zeros(width, np.float32))
        self.mean = Statistic(np.zeros(width, np.float32))
        self.variance = Statistic(np.ones(width, np.float32))

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Steps:
        centred = values - self.mean[...][None, None]
        centred = centred if mask is None else jnp.where(mask, centred, 0)
        gain, shift = self.affine((centred.sum(0), (centred**2).sum(0)), len(values), mask, mode)
        return values * gain[None, None] + shift[None, None]

    def rectified(self, values: Steps, bias: Array, mask: Mask, mode: Mode) -> Steps:
        """Returns the ReLU of the norm of `values + bias`."""
        if mode.options.kernel == "cpp":
            return self.in_one_kernel(None, bias, values, mask, jnp.ones_like(values[0]), mode)
        return jax.nn.relu(self(values + bias[None, None], mask, mode))

    def in_one_kernel(
        self,
        recurrent: Array | None,
        bias: Array,
        values: Steps,
        mask: Mask,
        kept: Array,
        mode: Mode,
        units: Array | None = None,
    ) -> Steps:
        """Runs the CPU's kernel: an IndRNN and then the norm, or without `recurrent` the norm and then a ReLU."""
        norm = [part[...] for part in (self.scale, self.bias, self.mean, self.variance)]
        weights = jnp.stack([jnp.zeros_like(bias) if recurrent is None else recurrent, *norm])
        plan = batch_norm.Plan(recurrent is not None, mode.size, mode.total)
        outputs, statistics = batch_norm.normed(weights, bias, values, mask, mode.weight, kept, units, plan)
        for statistic, value in zip((self.mean, self.variance), lax.stop_gradient(statistics), strict=True):
            statistic.set_value(value)
        return outputs

    def affine(self, sums: Sums, time: int, mask: Mask, mode: Mode) -> tuple[Array, Array]:
        """Returns each feature's gain and shift. The `sums` are centred on the running mean, to avoid cancellation."""
        mean, variance, weight = self.mean[...], self.variance[...], mode.weight
        if weight is not None:
            steps = jnp.full(len(weight), time) if mask is None else mask.sum(axis=(0, 2))
            local = (
                [(weight[:, None] * part).sum(axis=0) for part in sums],
                jnp.sum(weight * steps),
                weight.sum(),
            )
            totals, samples, windows = mode.total(local)
            first, second = (total / jnp.maximum(samples, 1) for total in totals)
            mean, variance = mean + first, jnp.maximum(second - first**2, 0)
            # A short last batch moves the running statistics in proportion to its size.
            rate = 0.1 * windows / mode.size
            for statistic, value in ((self.mean, mean), (self.variance, variance)):
                statistic.set_value(statistic[...] + rate * (lax.stop_gradient(value) - statistic[...]))
        gain = self.scale[...] * lax.rsqrt(variance + 1e-5)
        return gain, self.bias[...] - mean * gain


class LSTMLayer(nnx.Module):
    """An LSTM in one direction or both; the backward outputs follow the forward ones."""

    def __init__(self, inputs: int, units: int, directions: int, initializer: Initializer) -> None:
        self.kernels = nnx.List(
            [initializer.kernel(inputs + units, 4 * units, units) for _ in range(directions)]
        )
        # An open forget gate lets early gradients reach back in time.
        bias = np.repeat(np.array([0, 1, 0, 0], np.float32), units)
        self.biases = nnx.List([nnx.Param(bias) for _ in range(directions)])

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Steps:
        return kernels.lstm(*self.arrays(), values, mask, mode.options)

    def arrays(self) -> tuple[Array, Array]:
        """Returns the kernels and the biases, each with a first axis of directions."""
        kernel, bias = (
            jnp.stack([direction[...] for direction in part]) for part in (self.kernels, self.biases)
        )
        return kernel, bias


def patches(values: Steps, mask: Mask, size: int, stride: int) -> tuple[Steps, Mask]:
    """Concatenates `size` neighbouring steps, every `stride` steps, with zeros past the ends.

    A linear map of the result is a convolution that, unlike XLA's, stays fast under `vmap` on a CPU.
    """
    count = -(-len(values) // stride)
    before = _steps_before(size, stride)
    span = (count - 1) * stride + 1
    values = values if mask is None else jnp.where(mask, values, 0)
    values = jnp.pad(values, ((before, max(0, span + size - 1 - before - len(values))), (0, 0), (0, 0)))
    joined = jnp.concatenate([values[tap : tap + span : stride] for tap in range(size)], axis=-1)
    return joined, None if mask is None else mask[::stride]


def convolve(
    linear: Linear, values: Steps, mask: Mask, size: int, stride: int, options: Options
) -> tuple[Steps, Mask]:
    """Returns `linear` of the `patches`, less its bias, which is cheaper to add in the step that follows."""
    if options.kernel != "cpp":
        joined, mask = patches(values, mask, size, stride)
        return linear.without_bias(joined, options), mask
    values = values if mask is None else jnp.where(mask, values, 0)
    outputs = convolution(linear.kernel[...], values, stride, _steps_before(size, stride), options)
    return outputs, None if mask is None else mask[::stride]


def _steps_before(size: int, stride: int) -> int:
    """Returns the number of zero steps before the sequence."""
    return (size - stride + 1) // 2
