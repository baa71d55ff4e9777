"""The IndRNN's loops in Triton. Units are independent, so each thread takes one unit of one window through time."""

import functools
import sys

import triton
import triton.language as tl
from jaxtyping import Array

from harjax.kernels import fused
from harjax.kernels.gpu.launch import launch
from harjax.kernels.options import Options

_BLOCK = 128


@triton.jit
def _place(
    used: tl.tensor, recurrent: tl.tensor, time: tl.tensor, batch: tl.tensor, units: tl.tensor, BLOCK: tl.constexpr,
) -> tuple:  # fmt: skip
    """Returns the offsets of this block's values at the first step, which exist and are in use, and their weights."""
    member = tl.program_id(1).to(tl.int64)
    values = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    inside, unit = values < batch * units, values % units
    in_use = inside & (unit < tl.load(used + member))
    return member * time * batch * units + values, inside, in_use, tl.load(recurrent + member * units + unit)


@triton.jit
def harjax_indrnn_forward(
    used: tl.tensor, recurrent: tl.tensor, sums: tl.tensor, time: tl.tensor, batch: tl.tensor, units: tl.tensor,
    outputs: tl.tensor, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    at, inside, in_use, weights = _place(used, recurrent, time, batch, units, BLOCK)
    hidden = tl.full([BLOCK], 0, tl.float32)
    for _ in tl.range(time, num_stages=4):
        total = tl.load(sums + at, mask=in_use, other=0.0) + weights * hidden
        hidden = tl.where(total < 0, 0.0, total)  # Unlike a maximum, this keeps a NaN.
        tl.store(outputs + at, hidden, mask=inside)
        at += batch * units


@triton.jit
def harjax_indrnn_backward(
    used: tl.tensor, recurrent: tl.tensor, outputs: tl.tensor, d_outputs: tl.tensor,
    time: tl.tensor, batch: tl.tensor, units: tl.tensor, d_sums: tl.tensor, BLOCK: tl.constexpr,
) -> None:  # fmt: skip
    at, inside, in_use, weights = _place(used, recurrent, time, batch, units, BLOCK)
    at += tl.cast(time - 1, tl.int64) * batch * units
    d_sum = tl.full([BLOCK], 0, tl.float32)
    for _ in tl.range(time, num_stages=4):
        active = tl.load(outputs + at, mask=in_use, other=0.0) > 0
        d_sum = tl.where(active, tl.load(d_outputs + at, mask=in_use, other=0.0) + weights * d_sum, 0.0)
        tl.store(d_sums + at, d_sum, mask=inside)
        at -= batch * units


def _launch(kernel: triton.JITFunction, options: Options, *arrays: Array) -> Array:
    members, time, batch, units = shape = arrays[2].shape
    grid = triton.cdiv(batch * units, _BLOCK), members
    return launch(kernel, grid, [*arrays, time, batch, units], [shape], options, BLOCK=_BLOCK)[0]


forward = functools.partial(_launch, harjax_indrnn_forward)
backward = functools.partial(_launch, harjax_indrnn_backward)
indrnn = functools.partial(fused.indrnn, sys.modules[__name__])
