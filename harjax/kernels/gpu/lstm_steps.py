"""What both forms of the Triton LSTM share: a block's place, how a team meets, and the arithmetic of a step.

A *team* is the blocks that divide the units of some windows among them. Each unit's four gates lie side by side.
"""

import triton
import triton.language as tl


@triton.jit
def place(
    time: tl.tensor, batch: tl.tensor, team: tl.tensor, DIRECTIONS: tl.constexpr, WINDOWS: tl.constexpr,
) -> tuple:  # fmt: skip
    """Returns this block's layer, that is member and direction, and its number in its team.

    After those come the row of its first window at the layer's first step, the same in the mask, which
    has no directions, and the rows from one step to the next.
    """
    layer = tl.program_id(1).to(tl.int64)
    reverse = layer % DIRECTIONS
    row = reverse * (time - 1) * batch + tl.program_id(0) // team * WINDOWS
    first, first_of_mask = layer * time * batch + row, layer // DIRECTIONS * time * batch + row
    return layer, tl.program_id(0) % team, first, first_of_mask, (1 - 2 * reverse) * batch


@triton.jit
def meet(ALONE: tl.constexpr) -> None:
    """Waits for the team, whose stores so far can then be read.

    A team is launched as one cluster, which the chip starts whole or not at all. So no block waits for one
    that is not running.
    """
    if ALONE:
        tl.debug_barrier()
    else:
        tl.inline_asm_elementwise(
            "barrier.cluster.arrive.release; barrier.cluster.wait.acquire; mov.u32 $0, 0;",
            "=r,~{memory}", [], tl.int32, is_pure=False, pack=1,
        )  # fmt: skip


@triton.jit
def in_slices(SLICES: tl.constexpr, DEPTH: tl.constexpr) -> tl.tensor:
    """Returns the indices up to `DEPTH` as [slices, depth]. Warps take a slice each of a product's inner axis.

    A single slice has no axis of its own, here or in the product: Triton 3.6 would have every warp compute all of it.
    """
    inner = tl.arange(0, DEPTH // SLICES)
    if SLICES > 1:
        inner = tl.arange(0, SLICES)[:, None] * (DEPTH // SLICES) + inner[None, :]
    return inner


@triton.jit
def summed(products: tl.tensor) -> tl.tensor:
    """Adds up the slices of a product, if it has several."""
    if len(products.shape) == 3:
        products = tl.sum(products, 0)
    return products


@triton.jit
def multiplied(
    values: tl.tensor, weights: tl.tensor, totals: tl.tensor, PRECISION: tl.constexpr
) -> tl.tensor:
    """Rounds the values to the weights' type, and adds the product to `totals`, if any."""
    values = values.to(weights.dtype)
    if PRECISION == "ieee":
        return tl.dot(values.to(tl.float32), weights.to(tl.float32), totals, input_precision=PRECISION)
    return tl.dot(values, weights, totals, input_precision=PRECISION)


@triton.jit
def _tanh(x: tl.tensor) -> tl.tensor:
    return 2 * tl.sigmoid(2 * x) - 1


@triton.jit
def _apart(gates: tl.tensor) -> tuple:
    even, odd = tl.split(tl.reshape(gates, (gates.shape[0], gates.shape[1] // 4, 2, 2)))
    i, g = tl.split(even)
    f, o = tl.split(odd)
    return i, f, g, o


@triton.jit
def _together(i: tl.tensor, f: tl.tensor, g: tl.tensor, o: tl.tensor) -> tl.tensor:
    return tl.reshape(tl.join(tl.join(i, g), tl.join(f, o)), (i.shape[0], 4 * i.shape[1]))


@triton.jit
def step_forward(sums: tl.tensor, before: tl.tensor, real: tl.tensor) -> tuple:
    """As in `harjax.kernels.cell`."""
    i, f, g, o = _apart(sums)
    i, f = tl.where(real > 0, tl.sigmoid(i), 0.0), tl.where(real > 0, tl.sigmoid(f), 0.0)
    g, o = tl.where(real > 0, _tanh(g), 0.0), tl.where(real > 0, tl.sigmoid(o), 0.0)
    cell = f * before + i * g
    return o * _tanh(cell), cell, _together(i, f, g, o)


@triton.jit
def step_backward(gates: tl.tensor, before: tl.tensor, d_hidden: tl.tensor, d_cell: tl.tensor) -> tuple:
    """As in `harjax.kernels.cell`."""
    i, f, g, o = _apart(gates)
    squashed = _tanh(f * before + i * g)
    d_cell += d_hidden * o * (1 - squashed * squashed)
    d_i, d_f = d_cell * g * i * (1 - i), d_cell * before * f * (1 - f)
    d_g, d_o = d_cell * i * (1 - g * g), d_hidden * squashed * o * (1 - o)
    return _together(d_i, d_f, d_g, d_o), d_cell * f
