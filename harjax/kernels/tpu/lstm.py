"""The LSTM's loops in Pallas, for a TPU.

The grid is members, directions, blocks of windows, and last chunks of time, which run in order. The weights
and the state stay in the core's own memory from chunk to chunk, while the next chunk is fetched.
"""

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
from harjax.kernels.cell import step_backward, step_forward
from harjax.kernels.fused import rounded_up
from harjax.kernels.options import Options, product

# A register holds 8 rows of 128 values, and the matrix unit takes 128 rows at a time.
_SUBLANES, _LANES = 8, 128
_MOST_STEPS_A_CHUNK = 8
# A chunk has ten values a unit, window and step, and two chunks are held at a time.
_BYTES_A_UNIT, _BYTES_FOR_CHUNKS = 10 * 2 * 4, 8 << 20


def _blocks(time: int, batch: int, units: int) -> tuple[int, int]:
    """Returns the steps and windows of a block. Sizes that are whole blocks already give the same ones."""
    windows = _evenly(batch, _LANES, _SUBLANES)
    fitting = _BYTES_FOR_CHUNKS // (_BYTES_A_UNIT * rounded_up(units, _LANES) * windows)
    return _evenly(time, max(1, min(_MOST_STEPS_A_CHUNK, fitting)), 1), windows


def _evenly(count: int, most: int, multiple: int) -> int:
    """Returns the size of the fewest equal parts that hold `count`."""
    return rounded_up(pl.cdiv(count, pl.cdiv(count, most)), multiple)


def padded(time: int, batch: int, units: int) -> tuple[int, int, int]:
    """Rounds the sizes up to whole blocks."""
    steps, windows = _blocks(time, batch, units)
    return rounded_up(time, steps), rounded_up(batch, windows), rounded_up(units, _LANES)


def _each_step(
    steps: int, backward: bool, state: tuple[Any, Any], step: Callable[..., tuple[Array, Array]]
) -> None:
    """Runs `step(time, *values)` over a chunk in this direction's order, from the state that the last one left."""

    @pl.when(pl.program_id(3) == 0)
    def start_from_zero() -> None:
        for part in state:
            part[...] = jnp.zeros_like(part)

    descending = pl.program_id(1) != int(backward)

    def turn(done: Array, _: None) -> None:
        time = jnp.where(descending, steps - 1 - done, done)
        state[0][...], state[1][...] = step(time, state[0][...], state[1][...])

    lax.fori_loop(0, steps, turn, None)


def _forward(
    options: Options, recurrent: Any, sums: Any, real: Any, outputs: Any, gates: Any, cells: Any, *state: Any
) -> None:
    def step(time: Array, last: Array, before: Array) -> tuple[Array, Array]:
        total = sums[time] + product(last, recurrent[...], options)
        hidden, cell, gates[time] = step_forward(total, before, jnp.broadcast_to(real[time], total.shape) > 0)
        outputs[time], cells[time] = hidden, before
        return hidden, cell

    _each_step(sums.shape[0], False, state, step)


def _backward(
    options: Options, transposed: Any, gates: Any, cells: Any, d_outputs: Any, d_sums: Any, *state: Any
) -> None:
    def step(time: Array, d_hidden: Array, d_cell: Array) -> tuple[Array, Array]:
        own, d_cell = step_backward(gates[time], cells[time], d_hidden + d_outputs[time], d_cell)
        d_sums[time] = own
        return product(own, transposed[...], options), d_cell

    _each_step(gates.shape[0], True, state, step)


def _launch(
    kernel: Callable[..., None], options: Options, weights: Array, arrays: list[Array], widths: list[int]
) -> list[Array]:
    """Runs a kernel over `arrays`, and returns results of the given widths."""
    members, directions, time, batch, gates = arrays[0].shape
    steps, windows = _blocks(time, batch, gates // 4)
    chunks, backward = time // steps, kernel is _backward

    def chunk_of(array: Any) -> pl.BlockSpec:
        def place(member: Array, direction: Array, block: Array, done: Array) -> tuple:
            chunk = jnp.where(direction != int(backward), chunks - 1 - done, done)
            return member, direction if array.shape[1] > 1 else 0, chunk, block, 0

        return pl.BlockSpec((None, None, steps, windows, array.shape[-1]), place)

    whole = pl.BlockSpec(
        (None, None, *weights.shape[2:]), lambda member, direction, *_: (member, direction, 0, 0)
    )
    results = [
        jax.ShapeDtypeStruct((members, directions, time, batch, width), jnp.float32) for width in widths
    ]
    return pl.pallas_call(
        # The matrix unit has no way between one pass and all six.
        functools.partial(kernel, options._replace(precision="highest")),
        results,
        grid=(members, directions, batch // windows, chunks),
        in_specs=[whole, *map(chunk_of, arrays)],
        out_specs=[chunk_of(result) for result in results],
        scratch_shapes=[pltpu.VMEM((windows, gates // 4), jnp.float32)] * 2,
        compiler_params=pltpu.CompilerParams(
            dimension_semantics=("parallel", "parallel", "parallel", "arbitrary"),
            # The weights are held twice, and a product of float32 splits them into three parts more.
            vmem_limit_bytes=2 * _BYTES_FOR_CHUNKS + 5 * 4 * gates * gates // 4,
        ),
        name=f"lstm{kernel.__name__}",
    )(weights, *arrays)


def forward(options: Options, recurrent: Array, sums: Array, real: Array) -> list[Array]:
    """Returns each step's output and gates, and the cell that it began with."""
    units = recurrent.shape[2]
    return _launch(_forward, options, recurrent, [sums, real[:, None]], [units, 4 * units, units])


def backward(options: Options, transposed: Array, gates: Array, cells: Array, d_outputs: Array) -> Array:
    """Returns the gradient of each step's sums."""
    return _launch(_backward, options, transposed, [gates, cells, d_outputs], [gates.shape[-1]])[0]


lstm = functools.partial(fused.lstm, sys.modules[__name__])
