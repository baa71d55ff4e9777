"""The LSTM's loops in Pallas, for a TPU.

The grid is members, directions, blocks of windows, and last chunks of time, which run in order. The weights
and the state stay in the core's own memory from chunk to chunk, while the next chunk is fetched. Where widths are
data, there is a loop for each number of 128 units that a member may use.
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

GATES_SIDE_BY_SIDE = False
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


def padded(options: Options, time: int, batch: int, units: int) -> tuple[int, int, int]:
    """Rounds the sizes up to whole blocks."""
    steps, windows = _blocks(time, batch, units)
    return rounded_up(time, steps), rounded_up(batch, windows), rounded_up(units, _LANES)


def _each_step(
    options: Options,
    used: Any,
    steps: int,
    backward: bool,
    state: tuple[Any, Any],
    step: Callable[..., tuple[Array, Array]],
    result: Any,
) -> None:
    """Runs `step(time, *values)` over a chunk in this direction's order, from the state that the last one left.

    The values have the units that are in use, in whole registers. For the others, `result` is zero.
    """

    @pl.when(pl.program_id(3) == 0)
    def start_from_zero() -> None:
        for part in state:
            part[...] = jnp.zeros_like(part)

    descending, units, count = pl.program_id(1) != int(backward), state[0].shape[1], used[pl.program_id(0)]

    @pl.when(count <= units - _LANES)
    def clear() -> None:
        result[...] = jnp.zeros_like(result)

    def turn(width: int, done: Array, _: None) -> None:
        time = jnp.where(descending, steps - 1 - done, done)
        state[0][:, :width], state[1][:, :width] = step(time, state[0][:, :width], state[1][:, :width])

    for width in range(_LANES if options.narrowed else units, units + 1, _LANES):
        loop = functools.partial(lax.fori_loop, 0, steps, functools.partial(turn, width), None)
        pl.when((count > width - _LANES) & (count <= width))(loop)


def _in_use(units: int, width: int) -> list[slice]:
    """Returns where the first `width` units of the four gates lie."""
    if width == units:
        return [slice(0, 4 * units)]
    return [slice(gate * units, gate * units + width) for gate in range(4)]


def _read(tape: Any, time: Array, width: int) -> Array:
    return jnp.concatenate([tape[time, :, part] for part in _in_use(tape.shape[2] // 4, width)], axis=1)


def _write(tape: Any, time: Array, gates: Array) -> None:
    parts = _in_use(tape.shape[2] // 4, gates.shape[1] // 4)
    size = gates.shape[1] // len(parts)
    for index, part in enumerate(parts):
        tape[time, :, part] = gates[:, index * size : (index + 1) * size]


def _forward(
    options: Options,
    used: Any,
    recurrent: Any,
    sums: Any,
    real: Any,
    outputs: Any,
    gates: Any,
    cells: Any,
    *state: Any,
) -> None:
    def step(time: Array, last: Array, before: Array) -> tuple[Array, Array]:
        width = last.shape[1]
        of_state = [
            product(last, recurrent[:width, part], options) for part in _in_use(recurrent.shape[0], width)
        ]
        total = _read(sums, time, width) + jnp.concatenate(of_state, axis=1)
        hidden, cell, opened = step_forward(total, before, jnp.broadcast_to(real[time], total.shape) > 0)
        _write(gates, time, opened)
        outputs[time, :, :width], cells[time, :, :width] = hidden, before
        return hidden, cell

    _each_step(options, used, sums.shape[0], False, state, step, outputs)


def _backward(
    options: Options,
    used: Any,
    transposed: Any,
    gates: Any,
    cells: Any,
    d_outputs: Any,
    d_sums: Any,
    *state: Any,
) -> None:
    def step(time: Array, d_hidden: Array, d_cell: Array) -> tuple[Array, Array]:
        width = d_hidden.shape[1]
        d_hidden += d_outputs[time, :, :width]
        own, d_cell = step_backward(_read(gates, time, width), cells[time, :, :width], d_hidden, d_cell)
        _write(d_sums, time, own)
        weights = jnp.concatenate([transposed[part, :width] for part in _in_use(transposed.shape[1], width)])
        return product(own, weights, options), d_cell

    _each_step(options, used, gates.shape[0], True, state, step, d_sums)


def _launch(
    kernel: Callable[..., None],
    options: Options,
    used: Array,
    weights: Array,
    arrays: list[Array],
    widths: list[int],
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
        in_specs=[pl.BlockSpec(memory_space=pltpu.SMEM), whole, *map(chunk_of, arrays)],
        out_specs=[chunk_of(result) for result in results],
        scratch_shapes=[pltpu.VMEM((windows, gates // 4), jnp.float32)] * 2,
        compiler_params=pltpu.CompilerParams(
            dimension_semantics=("parallel", "parallel", "parallel", "arbitrary"),
            # The weights are held twice, and a product of float32 splits them into three parts more.
            vmem_limit_bytes=2 * _BYTES_FOR_CHUNKS + 5 * 4 * gates * gates // 4,
        ),
        name=f"lstm{kernel.__name__}",
    )(used, weights, *arrays)


def forward(options: Options, used: Array, recurrent: Array, sums: Array, real: Array) -> list[Array]:
    """Returns each step's output and gates, and the cell that it began with."""
    units = recurrent.shape[2]
    return _launch(_forward, options, used, recurrent, [sums, real[:, None]], [units, 4 * units, units])


def backward(
    options: Options, used: Array, transposed: Array, gates: Array, cells: Array, d_outputs: Array
) -> Array:
    """Returns the gradient of each step's sums."""
    return _launch(_backward, options, used, transposed, [gates, cells, d_outputs], [gates.shape[-1]])[0]


lstm = functools.partial(fused.lstm, sys.modules[__name__])
