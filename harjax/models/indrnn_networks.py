"""The plain, residual and dense IndRNN. Each maps a sequence to one vector a window, `width` wide."""

from collections.abc import Sequence

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from harjax import kernels
from harjax.kernels.options import Mask
from harjax.kernels.pooling import pool
from harjax.kernels.scan.indrnn import rescale
from harjax.models.draws import Used
from harjax.models.layers import BatchNorm, Initializer, Linear, Mode, Steps

# The most that a state may grow over a whole window.
GROWTH_LIMIT = 5.0
# Dropout in the dense network, as shares of --dropout. At 0.5 they give the paper's rates.
_BOTTLENECK, _TRANSITION, _LAST_TRANSITION = 0.2, 0.6, 0.2


class Recurrence(nnx.Module):
    """The recurrence, batch norm and dropout.

    Its weights stay within ±5^(1/steps). In the last layer they start near 1, for a long memory.
    """

    def __init__(
        self, width: int, steps: int, initializer: Initializer, *, last: bool = False, dropout: float = 1.0
    ) -> None:
        bound = GROWTH_LIMIT ** (1 / steps)
        self.recurrent = nnx.Param(
            initializer.uniform((width,), 1 / bound if last else 0, bound), bound=bound
        )
        self.norm = BatchNorm(width)
        self.dropout = dropout

    def __call__(
        self, values: Steps, mask: Mask, mode: Mode, bias: Array | None = None, units: Array | None = None
    ) -> Steps:
        """Adding `bias` within the loop saves a pass over the values. `units` counts the real ones, if padded."""
        recurrent, norm = self.recurrent[...], self.norm
        bias = jnp.zeros_like(recurrent) if bias is None else bias
        kept = jnp.ones_like(values[0])
        if mode.keys is not None:
            kept = mode.kept(len(recurrent), self.dropout, None if units is None else Used(1, units))
        if mode.options.kernel == "cpp":
            return norm.in_one_kernel(recurrent, bias, values, mask, kept, mode, units)
        hidden, sums = kernels.indrnn(recurrent, bias, values, norm.mean[...], mask, mode.options, units)
        gain, shift = (kept * part[None] for part in norm.affine(sums, len(values), mask, mode))
        if mode.options.kernel == "scan":
            return rescale(hidden, gain, shift)
        return hidden * gain[None] + shift[None]


class Unit(nnx.Module):
    """A linear map, then a `Recurrence`."""

    def __init__(self, linear: Linear, recurrence: Recurrence) -> None:
        self.linear, self.recurrence = linear, recurrence

    def __call__(self, values: Steps, mask: Mask, mode: Mode, units: Array | None = None) -> Steps:
        driven = self.linear.without_bias(values, mode.options)
        return self.recurrence(driven, mask, mode, self.linear.bias[...], units)


class PlainIndRNN(nnx.Module):
    """A stack of units."""

    def __init__(
        self, inputs: int, steps: int, initializer: Initializer, *, layers: int, units: int, pooling: str
    ) -> None:
        self.width, self.pooling = units, pooling
        self.units: nnx.List[Unit] = nnx.List()
        for layer in range(layers):
            linear = Linear(self.width if layer else inputs, self.width, initializer)
            self.units.append(
                Unit(linear, Recurrence(self.width, steps, initializer, last=layer == layers - 1))
            )

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        for layer, unit in enumerate(self.units):
            above = unit(values, mask, mode, mode.units_in(layer))
            values = jnp.where(layer < mode.extent.layers, above, values) if mode.extent and layer else above
        return pool(values, mask, self.pooling)


class ResidualIndRNN(nnx.Module):
    """A linear stem, `layers` blocks `x + F(x)`, and a last recurrence. F is twice a recurrence and a linear map."""

    def __init__(
        self, inputs: int, steps: int, initializer: Initializer, *, layers: int, units: int, pooling: str
    ) -> None:
        self.width, self.pooling = units, pooling
        self.stem = Linear(inputs, self.width, initializer)
        halves = range(2 * layers)
        self.recurrences = nnx.List([Recurrence(self.width, steps, initializer) for _ in halves])
        self.linears = nnx.List([Linear(self.width, self.width, initializer) for _ in halves])
        self.last = Recurrence(self.width, steps, initializer, last=True)

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        values = self.stem(values, mode.options)
        for first in range(0, len(self.linears), 2):
            change = values
            for half in (first, first + 1):
                change = self.linears[half](self.recurrences[half](change, mask, mode), mode.options)
            values += change
        return pool(self.last(values, mask, mode), mask, self.pooling)


class DenseIndRNN(nnx.Module):
    """Blocks of layers that each add `growth` features to all before them, and a halving after each block."""

    def __init__(
        self,
        inputs: int,
        steps: int,
        initializer: Initializer,
        *,
        growth: int,
        blocks: Sequence[int],
        pooling: str,
    ) -> None:
        def unit(inputs: int, width: int, dropout: float = 1.0, last: bool = False) -> Unit:
            linear = Linear(inputs, width, initializer)
            return Unit(linear, Recurrence(width, steps, initializer, last=last, dropout=dropout))

        width = 6 * growth
        self.stem = unit(inputs, width)
        self.blocks: nnx.List[nnx.List[nnx.List[Unit]]] = nnx.List()
        self.transitions: nnx.List[Unit] = nnx.List()
        for index, layers in enumerate(blocks):
            widths = range(width, width + layers * growth, growth)
            self.blocks.append(
                nnx.List(
                    [nnx.List([unit(n, 4 * growth, _BOTTLENECK), unit(4 * growth, growth)]) for n in widths]
                )
            )
            last, width = index == len(blocks) - 1, widths.stop // 2
            self.transitions.append(unit(widths.stop, width, _LAST_TRANSITION if last else _TRANSITION, last))
        self.width, self.pooling = width, pooling

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        values = self.stem(values, mask, mode)
        for block, transition in zip(self.blocks, self.transitions, strict=True):
            for bottleneck, grow in block:
                values = jnp.concatenate([values, grow(bottleneck(values, mask, mode), mask, mode)], axis=-1)
            values = transition(values, mask, mode)
        return pool(values, mask, self.pooling)
