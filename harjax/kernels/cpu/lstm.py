"""An LSTM layer as one call forward and one backward, products included."""

import functools
import math

import jax
import jax.numpy as jnp
from jax.custom_derivatives import CustomVJPPrimal
from jaxtyping import Array

from harjax.kernels.cpu import library
from harjax.kernels.options import Mask, Options, Steps

# What the tape keeps of a unit at a step: its four gates and the cell before it.
_TAPED = 5
# A batch this small would leave half of an AVX-512 vector empty.
_AVX2_LANES = 8


def _vectors_for(batch: int) -> int:
    """Returns the kind of vector to use, as an index into `library.VECTORS`."""
    widest = library.widest_vectors()
    return min(widest, library.VECTORS.index("avx2")) if batch <= _AVX2_LANES else widest


def lstm(kernel: Array, bias: Array, inputs: Steps, mask: Mask, options: Options) -> Steps:
    """As `harjax.kernels.lstm`."""
    real = jnp.ones(inputs.shape[:2], bool) if mask is None else mask[..., 0]
    return _lstm(options, kernel, bias, inputs, real)


def _stretch(options: Options, time: int) -> int:
    return math.isqrt(time) if options.rematerialize else 0


def _call(name: str, options: Options, shapes: list[tuple[int, ...]], *arrays: Array) -> list[Array]:
    time, batch, _ = arrays[2].shape
    plan = {"stretch": _stretch(options, time), "bfloat16": options.dtype == "bfloat16"}
    return library.call(f"lstm_{name}", shapes, *arrays, vectors=_vectors_for(batch), **plan)


def _run(options: Options, arrays: tuple[Array, ...], *, taping: bool) -> list[Array]:
    (time, batch, _), width = arrays[2].shape, arrays[1].size // 4
    tile, stretch = library.load().harjax_tile(_vectors_for(batch), batch), _stretch(options, time)
    rows = -(-time // stretch) if stretch else time * _TAPED
    tape = (rows * taping, width, -(-batch // tile) * tile)
    return _call("forward", options, [(time, batch, width), tape], *arrays)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _lstm(options: Options, kernel: Array, bias: Array, inputs: Steps, real: Array) -> Steps:
    return _run(options, (kernel, bias, inputs, real), taping=False)[0]


def _forward(options: Options, *primals: CustomVJPPrimal) -> tuple[Steps, tuple]:
    arrays = tuple(primal.value for primal in primals)
    outputs, tape = _run(options, arrays, taping=True)
    # A first layer's inputs are data, and need no gradient.
    return outputs, (arrays, outputs, tape, () if primals[2].perturbed else None)


def _backward(options: Options, saved: tuple, d_outputs: Steps) -> tuple:
    arrays, outputs, tape, wanted = saved
    kernel, bias, inputs, _ = arrays
    shapes = [kernel.shape, bias.shape, (0,) if wanted is None else inputs.shape]
    d_kernel, d_bias, d_inputs = _call("backward", options, shapes, *arrays, outputs, tape, d_outputs)
    return d_kernel, d_bias, None if wanted is None else d_inputs, None


_lstm.defvjp(_forward, _backward, symbolic_zeros=True)
