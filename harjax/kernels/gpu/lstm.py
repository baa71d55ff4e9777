"""The LSTM's loops in Triton.

One program takes 16 windows of one direction of one member through all their steps, so programs never wait
for each other. It goes through the units a block at a time, reading the weights from the cache, so any width
fits its shared memory. The state passes from step to step through the results, behind a barrier. It stops
at the last block of units that its member uses.
"""

import functools
import sys

import triton
import triton.language as tl
from jaxtyping import Array

from harjax.kernels import fused
from harjax.kernels.fused import rounded_up
from harjax.kernels.gpu.launch import launch
from harjax.kernels.options import Options

# The fewest rows that a tensor core multiplies.
_WINDOWS = 16


@triton.jit
def _tanh(x: tl.tensor) -> tl.tensor:
    return 2 * tl.sigmoid(2 * x) - 1


@triton.jit
def _place(DIRECTIONS: tl.constexpr, TIME: tl.constexpr, WINDOWS: tl.constexpr) -> tuple:
    """Returns this program's layer, that is member and direction, its windows, and its first step and stride."""
    layer = tl.program_id(1).to(tl.int64)
    windows = tl.program_id(0) * WINDOWS + tl.arange(0, WINDOWS)[:, None]
    reverse = layer % DIRECTIONS
    return layer, windows, reverse * (TIME - 1), 1 - 2 * reverse


@triton.jit
def _in_whole_blocks(used: tl.tensor, member: tl.tensor, BLOCK: tl.constexpr) -> tl.tensor:
    return (tl.load(used + member) + BLOCK - 1) // BLOCK * BLOCK


@triton.jit
def _forward(
    used: tl.tensor, recurrent: tl.tensor, sums: tl.tensor, real: tl.tensor,
    outputs: tl.tensor, gates: tl.tensor, cells: tl.tensor,
    DIRECTIONS: tl.constexpr, TIME: tl.constexpr, BATCH: tl.constexpr, UNITS: tl.constexpr,
    WINDOWS: tl.constexpr, BLOCK: tl.constexpr, DEPTH: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, windows, first, stride = _place(DIRECTIONS, TIME, WINDOWS)
    live = _in_whole_blocks(used, layer // DIRECTIONS, BLOCK)
    recurrent += layer * UNITS * 4 * UNITS
    for step in range(TIME):
        time = first + stride * step
        rows = (layer * TIME + time) * BATCH + windows
        last_rows = rows - stride * BATCH
        is_real = tl.load(real + (layer // DIRECTIONS * TIME + time) * BATCH + windows)
        for start in range(0, live, BLOCK):
            units = start + tl.arange(0, BLOCK)[None, :]
            at = rows * 4 * UNITS + units
            i, f = tl.load(sums + at), tl.load(sums + at + UNITS)
            g, o = tl.load(sums + at + 2 * UNITS), tl.load(sums + at + 3 * UNITS)
            for depth in tl.range(0, live, DEPTH, num_stages=2):
                inner = depth + tl.arange(0, DEPTH)
                last = tl.load(outputs + last_rows * UNITS + inner[None, :], mask=step > 0, other=0.0)
                last = last.to(recurrent.dtype.element_ty)
                weights = recurrent + inner[:, None] * 4 * UNITS + units
                i = tl.dot(last, tl.load(weights), i, input_precision=PRECISION)
                f = tl.dot(last, tl.load(weights + UNITS), f, input_precision=PRECISION)
                g = tl.dot(last, tl.load(weights + 2 * UNITS), g, input_precision=PRECISION)
                o = tl.dot(last, tl.load(weights + 3 * UNITS), o, input_precision=PRECISION)
            # Padding has shut gates, which clear the state and have no slope.
            i, f = tl.where(is_real > 0, tl.sigmoid(i), 0.0), tl.where(is_real > 0, tl.sigmoid(f), 0.0)
            g, o = tl.where(is_real > 0, _tanh(g), 0.0), tl.where(is_real > 0, tl.sigmoid(o), 0.0)
            cell = f * tl.load(cells + last_rows * UNITS + units, mask=step > 0, other=0.0) + i * g
            tl.store(cells + rows * UNITS + units, cell)
            tl.store(outputs + rows * UNITS + units, o * _tanh(cell))
            tl.store(gates + at, i)
            tl.store(gates + at + UNITS, f)
            tl.store(gates + at + 2 * UNITS, g)
            tl.store(gates + at + 3 * UNITS, o)
        for idle in range(live, UNITS, BLOCK):
            tl.store(outputs + rows * UNITS + idle + tl.arange(0, BLOCK)[None, :], 0.0)
        tl.debug_barrier()


@triton.jit
def _backward(
    used: tl.tensor, transposed: tl.tensor, gates: tl.tensor, cells: tl.tensor,
    d_outputs: tl.tensor, d_sums: tl.tensor, d_cells: tl.tensor,
    DIRECTIONS: tl.constexpr, TIME: tl.constexpr, BATCH: tl.constexpr, UNITS: tl.constexpr,
    WINDOWS: tl.constexpr, BLOCK: tl.constexpr, DEPTH: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, windows, first, stride = _place(DIRECTIONS, TIME, WINDOWS)
    live = _in_whole_blocks(used, layer // DIRECTIONS, BLOCK)
    transposed += layer * 4 * UNITS * UNITS
    for done in range(TIME):
        rows = (layer * TIME + first + stride * (TIME - 1 - done)) * BATCH + windows
        last_rows, next_rows = rows - stride * BATCH, rows + stride * BATCH
        # Two places take turns, so that no thread overwrites a gradient that another has yet to read.
        carried = d_cells + ((layer * 2 + done % 2) * BATCH + windows) * UNITS
        to_carry = d_cells + ((layer * 2 + 1 - done % 2) * BATCH + windows) * UNITS
        for start in range(0, live, BLOCK):
            units = start + tl.arange(0, BLOCK)[None, :]
            d_hidden = tl.load(d_outputs + rows * UNITS + units)
            for depth in tl.range(0, live, DEPTH, num_stages=2):
                # Some units of each of the four gates.
                inner = depth + tl.arange(0, 4 * DEPTH) // DEPTH * UNITS + tl.arange(0, 4 * DEPTH) % DEPTH
                d_next = tl.load(d_sums + next_rows * 4 * UNITS + inner[None, :], mask=done > 0, other=0.0)
                weights = tl.load(transposed + inner[:, None] * UNITS + units)
                d_hidden = tl.dot(d_next.to(weights.dtype), weights, d_hidden, input_precision=PRECISION)
            at = rows * 4 * UNITS + units
            i, f = tl.load(gates + at), tl.load(gates + at + UNITS)
            g, o = tl.load(gates + at + 2 * UNITS), tl.load(gates + at + 3 * UNITS)
            before = tl.load(cells + last_rows * UNITS + units, mask=done < TIME - 1, other=0.0)
            squashed = _tanh(f * before + i * g)
            d_cell = tl.load(carried + units, mask=done > 0, other=0.0)
            d_cell += d_hidden * o * (1 - squashed * squashed)
            tl.store(to_carry + units, d_cell * f)
            tl.store(d_sums + at, d_cell * g * i * (1 - i))
            tl.store(d_sums + at + UNITS, d_cell * before * f * (1 - f))
            tl.store(d_sums + at + 2 * UNITS, d_cell * i * (1 - g * g))
            tl.store(d_sums + at + 3 * UNITS, d_hidden * squashed * o * (1 - o))
        for idle in range(live, UNITS, BLOCK):
            for gate in tl.static_range(4):
                tl.store(d_sums + (rows * 4 + gate) * UNITS + idle + tl.arange(0, BLOCK)[None, :], 0.0)
        tl.debug_barrier()


def padded(time: int, batch: int, units: int) -> tuple[int, int, int]:
    """Rounds the sizes up to whole blocks."""
    return time, rounded_up(batch, _WINDOWS), rounded_up(units, 16 if units <= 16 else 32)


def _launch(
    kernel: triton.JITFunction, options: Options, arrays: list[Array], shapes: list[tuple[int, ...]]
) -> list[Array]:
    members, directions, time, batch, gates = arrays[2].shape
    units = gates // 4
    block = next(size for size in (64, 32, 16) if units % size == 0)
    # Three products in TF32 together keep all of a float32's digits.
    precision = "tf32x3" if (options.dtype, options.precision) == ("float32", "highest") else "tf32"
    sizes = {"DIRECTIONS": directions, "TIME": time, "BATCH": batch, "UNITS": units}
    blocks = {"WINDOWS": _WINDOWS, "BLOCK": block, "DEPTH": min(block, 32)}
    grid = batch // _WINDOWS, members * directions
    return launch(kernel, grid, arrays, shapes, options, PRECISION=precision, **sizes, **blocks)


def forward(options: Options, used: Array, recurrent: Array, sums: Array, real: Array) -> list[Array]:
    """Returns each step's output, gates and cell."""
    states = (*sums.shape[:-1], sums.shape[-1] // 4)
    return _launch(_forward, options, [used, recurrent, sums, real], [states, sums.shape, states])


def backward(
    options: Options, used: Array, transposed: Array, gates: Array, cells: Array, d_outputs: Array
) -> Array:
    """Returns the gradient of each step's sums."""
    carried = (*cells.shape[:2], 2, *cells.shape[3:])
    return _launch(_backward, options, [used, transposed, gates, cells, d_outputs], [gates.shape, carried])[0]


lstm = functools.partial(fused.lstm, sys.modules[__name__])
