"""The IndRNN's loops in Pallas, for a TPU. The grid's last axis is chunks of time, which run in order."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental import pallas as pl
from jax.experimental.pallas import tpu as pltpu
from jaxtyping import Array

from harjax.kernels import fused
from harjax.kernels.options import Options

# The most steps, windows and units of a block. Three arrays of it, each held twice, take 6 MB.
_BLOCK = (32, 32, 256)


def _forward(time: int, first: Array, recurrent: Any, sums: Any, outputs: Any, state: Any) -> None:
    def step(now: Array, hidden: Array) -> Array:
        outputs[now] = hidden = jnp.maximum(sums[now] + recurrent[...] * hidden, 0)
        return hidden

    state[...] = lax.fori_loop(0, sums.shape[0], step, jnp.where(first, 0, state[...]))


def _backward(
    time: int, first: Array, recurrent: Any, outputs: Any, d_outputs: Any, d_sums: Any, state: Any
) -> None:
    # The last chunk, which comes first, may reach past the end.
    steps = outputs.shape[0]
    count = jnp.where(first, (time - 1) % steps + 1, steps)

    def step(done: Array, d_sum: Array) -> Array:
        now = count - 1 - done
        d_sums[now] = d_sum = jnp.where(outputs[now] > 0, d_outputs[now] + recurrent[...] * d_sum, 0)
        return d_sum

    state[...] = lax.fori_loop(0, count, step, jnp.where(first, 0, state[...]))


def _if_in_use(kernel: Callable[..., None], time: int, used: Any, *blocks: Any) -> None:
    """Runs a kernel on a block of units, or writes zeros if the member uses none of them."""
    result, first = blocks[-2], pl.program_id(3) == 0
    in_use = pl.program_id(2) * result.shape[2] < used[pl.program_id(0)]
    pl.when(in_use)(functools.partial(kernel, time, first, *blocks))

    @pl.when(~in_use)
    def clear() -> None:
        result[...] = jnp.zeros_like(result)


def _launch(
    kernel: Callable[..., None], options: Options, used: Array, recurrent: Array, *arrays: Array
) -> Array:
    members, time, batch, units = arrays[0].shape
    steps, windows, width = map(min, _BLOCK, (time, batch, units))
    chunks = pl.cdiv(time, steps)

    def place(member: Array, row: Array, column: Array, done: Array) -> tuple:
        return member, chunks - 1 - done if kernel is _backward else done, row, column

    chunk = pl.BlockSpec((None, steps, windows, width), place)
    weights = pl.BlockSpec((None, 1, width), lambda member, row, column, done: (member, 0, column))
    return pl.pallas_call(
        functools.partial(_if_in_use, kernel, time),
        jax.ShapeDtypeStruct(arrays[0].shape, jnp.float32),
        grid=(members, pl.cdiv(batch, windows), pl.cdiv(units, width), chunks),
        in_specs=[pl.BlockSpec(memory_space=pltpu.SMEM), weights, *[chunk] * len(arrays)],
        out_specs=chunk,
        scratch_shapes=[pltpu.VMEM((windows, width), jnp.float32)],
        compiler_params=pltpu.CompilerParams(
            dimension_semantics=("parallel", "parallel", "parallel", "arbitrary")
        ),
        name=f"indrnn{kernel.__name__}",
    )(used, recurrent[:, None], *arrays)


forward, backward = functools.partial(_launch, _forward), functools.partial(_launch, _backward)
indrnn = functools.partial(fused.indrnn, sys.modules[__name__])
