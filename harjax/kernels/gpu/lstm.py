"""The LSTM on an NVIDIA GPU: launches the form of the Triton kernel that suits the layer and the chip."""

import functools
import sys

import triton
from jaxtyping import Array

from harjax.kernels import fused
from harjax.kernels.gpu import lstm_resident, lstm_streamed
from harjax.kernels.gpu.launch import launch
from harjax.kernels.gpu.tiling import padded_units, tiling
from harjax.kernels.options import Options

# So one thread has all that a unit needs.
GATES_SIDE_BY_SIDE = True
# Forward and backward, by whether the weights stay on the chip.
_KERNELS: dict[bool, tuple[triton.JITFunction, triton.JITFunction]] = {
    True: (lstm_resident.harjax_resident_forward, lstm_resident.harjax_resident_backward),
    False: (lstm_streamed.harjax_streamed_forward, lstm_streamed.harjax_streamed_backward),
}


def padded(options: Options, time: int, batch: int, units: int) -> tuple[int, int, int]:
    """Rounds the sizes up to whole blocks."""
    wide = padded_units(units, options)
    return time, fused.rounded_up(batch, tiling(wide, options).windows), wide


def _launch(
    options: Options, arrays: list[Array], shapes: list[tuple[int, ...]], *, backward: bool
) -> list[Array]:
    members, directions, time, batch, gates = arrays[2].shape
    tiles = tiling(gates // 4, options)
    return launch(
        _KERNELS[tiles.resident][backward],
        (batch // tiles.windows, members * directions),
        [*arrays, time, batch, tiles.team],
        shapes,
        options,
        warps=tiles.warps,
        team=tiles.team,
        DIRECTIONS=directions,
        WINDOWS=tiles.windows,
        ALONE=tiles.team == 1,
        BLOCK=tiles.block,
        DEPTH=tiles.depth,
        SLICES=tiles.slices[backward],
        PRECISION=tiles.precision,
        **{} if tiles.resident else {"UNITS": gates // 4},
    )


def forward(options: Options, used: Array, recurrent: Array, sums: Array, real: Array) -> list[Array]:
    """Returns each step's output, gates and cell."""
    states = (*sums.shape[:-1], sums.shape[-1] // 4)
    return _launch(options, [used, recurrent, sums, real], [states, sums.shape, states], backward=False)


def backward(
    options: Options, used: Array, transposed: Array, gates: Array, cells: Array, d_outputs: Array
) -> Array:
    """Returns the gradient of each step's sums."""
    carried = (*cells.shape[:2], 2, *cells.shape[3:])
    arrays = [used, transposed, gates, cells, d_outputs]
    return _launch(options, arrays, [gates.shape, carried], backward=True)[0]


lstm = functools.partial(fused.lstm, sys.modules[__name__])
