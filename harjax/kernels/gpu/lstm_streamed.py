"""The Triton LSTM for weights that do not fit on the chip, and for stacks whose widths are data.

A block reads its weights from the cache at every step, a tile at a time, and stops at the last unit that
its member uses. The state passes from step to step through the results.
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
def _product(
    rows: tl.tensor, weights: tl.tensor, depth: tl.tensor, columns: tl.tensor, in_use: tl.tensor,
    INNER: tl.constexpr, OUTER: tl.constexpr, WINDOWS: tl.constexpr,
    DEPTH: tl.constexpr, SLICES: tl.constexpr, PRECISION: tl.constexpr,
) -> tl.tensor:  # fmt: skip
    """Multiplies [windows, inner] by some columns of [inner, outer], as far into the inner axis as `depth`."""
    inner = in_slices(SLICES, DEPTH)
    rows += tl.arange(0, WINDOWS)[:, None] * INNER + tl.expand_dims(inner, -2)
    weights += tl.expand_dims(inner, -1) * OUTER + columns
    totals = tl.full((WINDOWS, columns.shape[1]), 0, tl.float32)
    if SLICES > 1:
        totals = tl.full((SLICES, WINDOWS, columns.shape[1]), 0, tl.float32)
    for start in tl.range(0, depth, DEPTH, num_stages=3):
        tile = tl.load(weights + start * OUTER, mask=in_use, other=0.0)
        totals = multiplied(tl.load(rows + start), tile, totals, PRECISION)
    return summed(totals)


@triton.jit
def harjax_streamed_forward(
    used: tl.tensor, recurrent: tl.tensor, sums: tl.tensor, real: tl.tensor,
    time: tl.tensor, batch: tl.tensor, team: tl.tensor, outputs: tl.tensor, gates: tl.tensor, cells: tl.tensor,
    DIRECTIONS: tl.constexpr, UNITS: tl.constexpr, WINDOWS: tl.constexpr, ALONE: tl.constexpr,
    BLOCK: tl.constexpr, DEPTH: tl.constexpr, SLICES: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, part, row, mask_row, stride = place(time, batch, team, DIRECTIONS, WINDOWS)
    windows, live = tl.arange(0, WINDOWS)[:, None], tl.load(used + layer // DIRECTIONS)
    recurrent += layer * UNITS * 4 * UNITS
    for step in range(time):
        is_real = tl.load(real + mask_row + windows)
        for start in range(part * BLOCK, UNITS, team * BLOCK):
            units, columns = (
                start + tl.arange(0, BLOCK)[None, :],
                4 * start + tl.arange(0, 4 * BLOCK)[None, :],
            )
            of_units, of_gates = windows * UNITS + units, windows * 4 * UNITS + columns
            if start < live:
                total = tl.load(sums + row * 4 * UNITS + of_gates, mask=columns < 4 * UNITS, other=0.0)
                before = tl.load(
                    cells + (row - stride) * UNITS + of_units, mask=(units < UNITS) & (step > 0), other=0.0
                )
                total += _product(
                    outputs + (row - stride) * UNITS, recurrent, tl.where(step > 0, live, 0),
                    columns, columns < 4 * UNITS, UNITS, 4 * UNITS, WINDOWS, DEPTH, SLICES, PRECISION,
                )  # fmt: skip
                hidden, cell, opened = step_forward(total, before, is_real)
                tl.store(outputs + row * UNITS + of_units, hidden, mask=units < UNITS)
                tl.store(cells + row * UNITS + of_units, cell, mask=units < UNITS)
                tl.store(gates + row * 4 * UNITS + of_gates, opened, mask=columns < 4 * UNITS)
            else:
                tl.store(outputs + row * UNITS + of_units, 0.0, mask=units < UNITS)
        row, mask_row = row + stride, mask_row + stride
        meet(ALONE)


@triton.jit
def harjax_streamed_backward(
    used: tl.tensor, transposed: tl.tensor, gates: tl.tensor, cells: tl.tensor, d_outputs: tl.tensor,
    time: tl.tensor, batch: tl.tensor, team: tl.tensor, d_sums: tl.tensor, d_cells: tl.tensor,
    DIRECTIONS: tl.constexpr, UNITS: tl.constexpr, WINDOWS: tl.constexpr, ALONE: tl.constexpr,
    BLOCK: tl.constexpr, DEPTH: tl.constexpr, SLICES: tl.constexpr, PRECISION: tl.constexpr,
) -> None:  # fmt: skip
    layer, part, row, _, stride = place(time, batch, team, DIRECTIONS, WINDOWS)
    windows, live = tl.arange(0, WINDOWS)[:, None], tl.load(used + layer // DIRECTIONS)
    transposed += layer * 4 * UNITS * UNITS
    d_cells += (layer * 2 * batch + row % batch) * UNITS
    row += (time - 1) * stride
    for done in range(time):
        # Two places take turns, so that no thread overwrites a gradient that another has yet to read.
        carried, to_carry = d_cells + done % 2 * batch * UNITS, d_cells + (1 - done % 2) * batch * UNITS
        for start in range(part * BLOCK, UNITS, team * BLOCK):
            units, columns = (
                start + tl.arange(0, BLOCK)[None, :],
                4 * start + tl.arange(0, 4 * BLOCK)[None, :],
            )
            of_units, of_gates = windows * UNITS + units, windows * 4 * UNITS + columns
            if start < live:
                opened = tl.load(gates + row * 4 * UNITS + of_gates, mask=columns < 4 * UNITS, other=0.0)
                before = tl.load(
                    cells + (row - stride) * UNITS + of_units,
                    mask=(units < UNITS) & (done + 1 < time),
                    other=0.0,
                )
                d_cell = tl.load(carried + of_units, mask=(units < UNITS) & (done > 0), other=0.0)
                d_hidden = tl.load(d_outputs + row * UNITS + of_units, mask=units < UNITS, other=0.0)
                d_hidden += _product(
                    d_sums + (row + stride) * 4 * UNITS, transposed, tl.where(done > 0, 4 * live, 0),
                    units, units < UNITS, 4 * UNITS, UNITS, WINDOWS, 4 * DEPTH, SLICES, PRECISION,
                )  # fmt: skip
                d_own, d_cell = step_backward(opened, before, d_hidden, d_cell)
                tl.store(to_carry + of_units, d_cell, mask=units < UNITS)
                tl.store(d_sums + row * 4 * UNITS + of_gates, d_own, mask=columns < 4 * UNITS)
            else:
                tl.store(d_sums + row * 4 * UNITS + of_gates, 0.0, mask=columns < 4 * UNITS)
        row -= stride
        meet(ALONE)
