"""The networks built on the LSTM. Each maps a sequence to one vector a window, `width` wide."""

import dataclasses
from collections.abc import Hashable, Sequence

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from harjax import kernels
from harjax.config.model import ModelSettings
from harjax.features.summary import BANDS, correlated_pairs, summary, summary_width
from harjax.kernels.options import Mask
from harjax.kernels.pooling import pool
from harjax.models.draws import Used
from harjax.models.layers import (
    BatchNorm,
    Initializer,
    Linear,
    LSTMLayer,
    Mode,
    Steps,
    convolve,
    patches,
)

_STEM_TAPS = 5
_LEAST_NORMED_BATCH = 8


class StackedLSTM(nnx.Module):
    """LSTM or BLSTM layers on every time step, with dropout between them."""

    def __init__(
        self,
        inputs: int,
        steps: int,
        initializer: Initializer,
        *,
        layers: int,
        units: int,
        pooling: str,
        directions: int = 2,
    ) -> None:
        self.directions = directions
        self.width = directions * units
        widths = [inputs] + [self.width] * (layers - 1)
        self.layers = nnx.List([LSTMLayer(n, units, directions, initializer) for n in widths])
        self.pooling = pooling

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        def used(layer: int) -> Used | None:
            return Used(self.directions, mode.units_in(layer)) if mode.extent else None

        upper = range(1, len(self.layers)) if mode.keys is not None else ()
        kept = [mode.kept(self.width, used=used(layer)) for layer in upper]
        weights, biases = zip(*(layer.arrays() for layer in self.layers), strict=True)
        pooled = kernels.lstm_stack(
            weights, biases, kept, values, mask, self.pooling, mode.options, mode.extent
        )
        return mode.drop(pooled, used(0))


class ConvBLSTM(nnx.Module):
    """Convolutions of stride 2, each of which halves the steps that are left to a BLSTM."""

    def __init__(
        self,
        inputs: int,
        steps: int,
        initializer: Initializer,
        *,
        stem: Sequence[int],
        layers: int,
        units: int,
        pooling: str,
    ) -> None:
        sizes = zip((inputs, *stem), stem, strict=False)
        self.convolutions = nnx.List([Linear(_STEM_TAPS * n, m, initializer) for n, m in sizes])
        self.norms = nnx.List([BatchNorm(width) for width in stem])
        self.recurrent = StackedLSTM(
            stem[-1], -(-steps // 2 ** len(stem)), initializer, layers=layers, units=units, pooling=pooling
        )
        self.width = self.recurrent.width

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        for convolution, norm in zip(self.convolutions, self.norms, strict=True):
            values, mask = convolve(convolution, values, mask, _STEM_TAPS, 2, mode.options)
            values = norm.rectified(values, convolution.bias[...], mask, mode)
        return self.recurrent(values, mask, mode)


class SpectralBLSTM(nnx.Module):
    """Two branches side by side: a `ConvBLSTM` on the steps, and a layer on the summary of the whole window.

    Each branch has a loss of its own, so that each learns to classify alone and the two act as an ensemble.
    """

    def __init__(
        self,
        inputs: int,
        steps: int,
        initializer: Initializer,
        *,
        stem: Sequence[int],
        layers: int,
        units: int,
        pooling: str,
        hidden_units: int,
    ) -> None:
        self.sequence = ConvBLSTM(
            inputs, steps, initializer, stem=stem, layers=layers, units=units, pooling=pooling
        )
        self.hidden = Linear(summary_width(inputs), hidden_units, initializer)
        self.norm = BatchNorm(hidden_units)
        self.branches = (self.sequence.width, hidden_units)
        self.width = sum(self.branches)

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        whole = summary(values.transpose(1, 2, 0), None if mask is None else mask.transpose(1, 2, 0))
        hidden = self.hidden.without_bias(whole, mode.options)[None]
        # This norm sees one value a window, so a small batch is too few for batch statistics.
        norm_mode = mode if mode.size >= _LEAST_NORMED_BATCH else dataclasses.replace(mode, weight=None)
        hidden = self.norm.rectified(hidden, self.hidden.bias[...], None, norm_mode)[0]
        return jnp.concatenate([self.sequence(values, mask, mode), mode.drop(hidden)], axis=-1)


class Column(nnx.Module):
    """One column of the multicolumn BLSTM: blocks of samples, a BLSTM, a tanh layer, a BLSTM."""

    def __init__(
        self,
        inputs: int,
        steps: int,
        initializer: Initializer,
        *,
        block: int,
        first_units: int,
        hidden_units: int,
        units: int,
        pooling: str,
    ) -> None:
        self.first = LSTMLayer(block * inputs, first_units, 2, initializer)
        self.hidden = Linear(2 * first_units, hidden_units, initializer)
        self.second = LSTMLayer(hidden_units, units, 2, initializer)
        self.width = 2 * units
        self.block = block
        self.pooling = pooling

    def __call__(self, values: Steps, mask: Mask, mode: Mode) -> Array:
        values, mask = patches(values, mask, self.block, stride=self.block)
        values = jnp.tanh(self.hidden(self.first(values, mask, mode), mode.options))
        return mode.drop(pool(self.second(mode.drop(values), mask, mode), mask, self.pooling, directions=2))


def input_rows(settings: ModelSettings, inputs: Sequence[Hashable]) -> dict[str, list[Hashable]]:
    """Names the rows of each matrix that reads a network's inputs, given the inputs' names."""

    def taps(count: int) -> list[Hashable]:
        return [(tap, name) for tap in range(count) for name in inputs]

    if settings.model == "spectral_blstm":
        return {"sequence.convolutions.0.kernel": taps(_STEM_TAPS), "hidden.kernel": _summary_names(inputs)}
    if settings.model == "conv_blstm":
        return {"convolutions.0.kernel": taps(_STEM_TAPS)}
    if settings.model == "mblstm":
        layer, rows = "first", [*taps(settings.block), *range(settings.first_units)]
    else:
        layer, rows = "layers.0", [*inputs, *range(settings.units)]
    return {f"{layer}.kernels.{direction}": rows for direction in range(1 if settings.model == "lstm" else 2)}


def _summary_names(inputs: Sequence[Hashable]) -> list[Hashable]:
    """Names each number of the `summary`: five moments of each input, correlations, and spectra."""
    moments = [("moment", order, name) for order in range(5) for name in inputs]
    pairs = [frozenset((inputs[i], inputs[j])) for i, j in zip(*correlated_pairs(len(inputs)), strict=True)]
    return [*moments, *pairs, *(("band", band, name) for name in inputs for band in range(BANDS))]
