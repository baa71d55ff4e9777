"""A stack of LSTM layers as one call forward and one backward, with its products, dropout and pooling."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import CustomVJPPrimal
from jaxtyping import Array

from harjax.kernels.cpu import library
from harjax.kernels.options import Extent, Mask, Options, Steps

# What the tape keeps of a unit at a step: its four gates and the cell before it.
_TAPED = 5
# A batch this small would leave half of an AVX-512 vector empty.
_AVX2_LANES = 8
# In the order of kernels.h.
_POOLINGS = {None: 0, "sum": 1, "mean": 1, "last": 2}
# In products of a weight with a vector of windows: what a thread should have in a call, to be worth starting, and
# in a step, to be worth waiting for at each.
_LEAST_A_THREAD, _LEAST_A_STEP = 500_000, 8_000
_MOST_THREADS = 64


class _Plan(NamedTuple):
    """The attributes that both handlers take."""

    vectors: int
    stretch: int
    pooling: int
    threads: int
    bfloat16: bool


def threads_for(cores: int, directions: int, units: int, terms: int, time: int) -> int:
    """Divides a layer among a device's cores: first by direction, and then by unit. Each gate sums so many `terms`."""
    a_step = 4 * units * terms
    most = min(cores, _MOST_THREADS, directions * a_step * time // _LEAST_A_THREAD)
    return directions * max(1, min(most // directions, a_step // _LEAST_A_STEP)) if most >= directions else 1


def lstm(
    kernel: Array, bias: Array, inputs: Steps, mask: Mask, options: Options, used: Array | None
) -> Steps:
    """As `harjax.kernels.lstm`."""
    return lstm_stack(
        [kernel], [bias], [], inputs, mask, None, options, None if used is None else Extent(used, 1)
    )


def lstm_stack(
    kernels: Sequence[Array],
    biases: Sequence[Array],
    kept: Sequence[Array],
    inputs: Steps,
    mask: Mask,
    pooling: str | None,
    options: Options,
    extent: Extent | None,
) -> Array:
    """As `harjax.kernels.lstm_stack`. Without `pooling`, it returns every step."""
    (time, batch, _), (directions, terms, gates) = inputs.shape, kernels[-1].shape
    widest = library.widest_vectors()
    plan = _Plan(
        vectors=min(widest, library.VECTORS.index("avx2")) if batch <= _AVX2_LANES else widest,
        stretch=math.isqrt(time) if options.rematerialize else 0,
        pooling=_POOLINGS[pooling],
        threads=threads_for(options.cores, directions, gates // 4, terms, time),
        bfloat16=options.dtype == "bfloat16",
    )
    real = jnp.ones((time, batch), bool) if mask is None else mask[..., 0]
    upper, factors = (jnp.stack(arrays) if arrays else jnp.zeros(0) for arrays in (kernels[1:], kept))
    used = jnp.array(extent or (gates // 4, len(kernels)), jnp.int32)
    outputs = _stack(plan, kernels[0], upper, jnp.stack(biases), factors, inputs, real, used)
    return outputs / (time if mask is None else mask.sum(axis=0)) if pooling == "mean" else outputs


def _tile(plan: _Plan, batch: int) -> int:
    return library.load().harjax_tile(plan.vectors, batch)


def _run(plan: _Plan, arrays: tuple[Array, ...], *, taping: bool) -> list[Array]:
    (time, batch, features), (layers, directions, gates) = arrays[4].shape, arrays[2].shape
    width, tile = directions * gates // 4, _tile(plan, batch)
    records = taping * (-(-time // plan.stretch) if plan.stretch else time * _TAPED)
    tape = (-(-batch // tile) if taping else 1, time * features + layers * width * (time + records), tile)
    outputs = (batch, width) if plan.pooling else (time, batch, width)
    return library.call("lstm_forward", [outputs, tape], *arrays, taping=taping, **plan._asdict())


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _stack(
    plan: _Plan,
    first: Array,
    upper: Array,
    biases: Array,
    kept: Array,
    inputs: Steps,
    real: Array,
    extent: Array,
) -> Array:
    return _run(plan, (first, upper, biases, kept, inputs, real, extent), taping=False)[0]


def _forward(plan: _Plan, *primals: CustomVJPPrimal) -> tuple[Array, tuple]:
    arrays = tuple(primal.value for primal in primals)
    outputs, tape = _run(plan, arrays, taping=True)
    # A first layer's inputs are data, and need no gradient.
    return outputs, (arrays, tape, () if primals[4].perturbed else None)


def _backward(plan: _Plan, saved: tuple, d_outputs: Array) -> tuple:
    arrays, tape, wanted = saved
    first, upper, biases, _, inputs, *_ = arrays
    (time, batch, features), (layers, directions, gates) = inputs.shape, biases.shape
    # The gradients of what one or two layers read, by way of each direction.
    rows = max(0 if wanted is None else features, directions * gates // 4 if layers > 1 else 0)
    workspace = (min(2, layers - (wanted is None)), directions, time, rows + rows % 2, _tile(plan, batch))
    shapes = [first.shape, upper.shape, biases.shape, (0,) if wanted is None else inputs.shape, workspace]
    *d_weights, d_inputs, _ = library.call(
        "lstm_backward", shapes, *arrays, tape, d_outputs, **plan._asdict()
    )
    return *d_weights, None, None if wanted is None else d_inputs, None, None


_stack.defvjp(_forward, _backward, symbolic_zeros=True)
