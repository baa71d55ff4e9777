"""The Triton LSTM whose weights stay on the chip.

A block loads the weights of its units into shared memory once, and keeps their cells in registers. Alone in its
team, it keeps their outputs on the chip too. Each step asks for the next one's inputs before it multiplies,
so they have arrived in time.
"""

import triton
import triton.language as tl

from harjax.kernels.gpu.lstm_steps import (
    in_slices,
    meet,
    multiplied,
    place,
    step_backward,
    step_forward,
    summed,
)


@triton.jit
def _shared_out(
    own: tl.tensor, stored: tl.tensor, inner: tl.tensor, width: tl.tensor, ALONE: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """Returns the whole team's values as [slices, windows, depth], given a block's own and where all are stored."""
    if ALONE:
        values = own
        if len(inner.shape) == 2:
            values = tl.permute(tl.reshape(own, (own.shape[0], inner.shape[0], inner.shape[1])), (1, 0, 2))
    else:
        meet(ALONE)
        across = tl.expand_dims(inner, -2)
        at = tl.arange(0, own.shape[0])[:, None] * width + across
        values = tl.load(stored + at, mask=across < width, other=0.0)
    return values


@triton.jit
def harjax_resident_forward(
    used: tl.tensor, recurrent: tl.tensor, sums: tl.tensor, real: tl.tensor,
    time: tl.tensor, batch: tl.tensor, team: tl.tensor, outputs: tl.tensor, gates: tl.tensor, cells: tl.tensor,
    DIRECTIONS: tl.constexpr, WINDOWS: tl.constexpr, ALONE: tl.constexpr,
    BLOCK: tl.constexpr, DEPTH: tl.constexpr, SLICES: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, part, row, mask_row, stride = place(time, batch, team, DIRECTIONS, WINDOWS)
    units = BLOCK if ALONE else team * BLOCK
    windows, inner = tl.arange(0, WINDOWS)[:, None], in_slices(SLICES, DEPTH)
    columns = part * 4 * BLOCK + tl.arange(0, 4 * BLOCK)[None, :]
    of_units = windows * units + part * BLOCK + tl.arange(0, BLOCK)[None, :]
    of_gates = windows * 4 * units + columns
    recurrent += layer * units * 4 * units + tl.expand_dims(inner, -1) * 4 * units + columns
    weights = tl.load(recurrent, mask=tl.expand_dims(inner, -1) < units, other=0.0)
    cell = tl.full((WINDOWS, BLOCK), 0, tl.float32)
    total, is_real = tl.load(sums + row * 4 * units + of_gates), tl.load(real + mask_row + windows)
    for step in range(time):
        hidden, cell, opened = step_forward(total, cell, is_real)
        tl.store(outputs + row * units + of_units, hidden)
        last = _shared_out(hidden, outputs + row * units, inner, units, ALONE)
        tl.store(cells + row * units + of_units, cell)
        tl.store(gates + row * 4 * units + of_gates, opened)
        row, mask_row = row + stride, mask_row + stride
        total = tl.load(sums + row * 4 * units + of_gates, mask=step + 1 < time, other=0.0)
        is_real = tl.load(real + mask_row + windows, mask=step + 1 < time, other=0.0)
        total += summed(multiplied(last, weights, None, PRECISION))


@triton.jit
def harjax_resident_backward(
    used: tl.tensor, transposed: tl.tensor, gates: tl.tensor, cells: tl.tensor, d_outputs: tl.tensor,
    time: tl.tensor, batch: tl.tensor, team: tl.tensor, d_sums: tl.tensor, d_cells: tl.tensor,
    DIRECTIONS: tl.constexpr, WINDOWS: tl.constexpr, ALONE: tl.constexpr,
    BLOCK: tl.constexpr, DEPTH: tl.constexpr, SLICES: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, part, row, _, stride = place(time, batch, team, DIRECTIONS, WINDOWS)
    units = BLOCK if ALONE else team * BLOCK
    windows, inner = tl.arange(0, WINDOWS)[:, None], in_slices(SLICES, 4 * DEPTH)
    columns = part * BLOCK + tl.arange(0, BLOCK)[None, :]
    of_units = windows * units + columns
    of_gates = windows * 4 * units + part * 4 * BLOCK + tl.arange(0, 4 * BLOCK)[None, :]
    transposed += layer * 4 * units * units + tl.expand_dims(inner, -1) * units + columns
    weights = tl.load(transposed, mask=tl.expand_dims(inner, -1) < 4 * units, other=0.0)
    row += (time - 1) * stride
    d_cell = tl.full((WINDOWS, BLOCK), 0, tl.float32)
    opened, d_hidden = (
        tl.load(gates + row * 4 * units + of_gates),
        tl.load(d_outputs + row * units + of_units),
    )
    before = tl.load(cells + (row - stride) * units + of_units, mask=time > 1, other=0.0)
    for done in range(time):
        d_own, d_cell = step_backward(opened, before, d_hidden, d_cell)
        tl.store(d_sums + row * 4 * units + of_gates, d_own)
        d_next = _shared_out(d_own, d_sums + row * 4 * units, inner, 4 * units, ALONE)
        row -= stride
        opened = tl.load(gates + row * 4 * units + of_gates, mask=done + 1 < time, other=0.0)
        before = tl.load(cells + (row - stride) * units + of_units, mask=done + 2 < time, other=0.0)
        d_hidden = tl.load(d_outputs + row * units + of_units, mask=done + 1 < time, other=0.0)
        d_hidden += summed(multiplied(d_next, weights, None, PRECISION))
