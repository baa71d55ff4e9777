"""Divides an LSTM layer among a GPU's blocks. `python -m benchmarks.kernels` shows what each division costs.

A tiling does not depend on the batch, the steps or the stack, so that one compiled kernel serves the
first-use check, training and prediction.
"""

import functools
from typing import NamedTuple

from harjax.kernels.fused import rounded_up
from harjax.kernels.options import Options

# Compute capabilities: the first with tensor cores that Triton uses, and those that have clusters of large blocks.
_AMPERE, _WITH_TEAMS = 80, range(90, 120)
# The largest cluster that every such chip can start.
_MOST_IN_A_TEAM = 8
# The units of a block that keeps its weights in a team. With 256 rows they take 128 KiB.
_UNITS_IN_A_TEAM = 32


class Tiling(NamedTuple):
    """One block's share of a time step.

    Attributes:
        resident: Whether it keeps its weights on the chip.
        windows: How many it takes through time.
        team: How many blocks divide those windows' units.
        block: The units that it computes at a time.
        depth: The units of the last output that it multiplies by at a time.
        slices: The parts of those, for the warps to sum apart, forward and backward.
        precision: `ieee` multiplies in float32 on the ordinary cores, and `tf32` on the tensor cores.
    """

    resident: bool
    windows: int
    team: int
    block: int
    depth: int
    slices: tuple[int, int]
    warps: int
    precision: str = "ieee"


def padded_units(units: int, options: Options) -> int:
    """Rounds a width up to one that has a tiling."""
    wide = rounded_up(units, 16 if units <= 16 else 32)
    tiles = tiling(wide, options)
    # Beside the tensor cores' products, masking a part of a block would cost more than computing it.
    return rounded_up(wide, tiles.block) if tiles.precision == "tf32" else wide


def tiling(units: int, options: Options) -> Tiling:
    """Takes a padded width. Where widths are data, only a block that reads its weights can skip the padding."""
    capability = options.compute_capability or 0
    if not options.narrowed:
        # Before Ampere, a block has 64 KiB of shared memory, which the weights of 64 units would fill.
        if units <= (64 if capability >= _AMPERE else 32):
            return _resident_alone(units)
        if capability in _WITH_TEAMS and units <= _MOST_IN_A_TEAM * _UNITS_IN_A_TEAM:
            return _resident_in_a_team(units, options)
    return _streamed(units, capability, options)


def _resident_alone(units: int) -> Tiling:
    """A batch of 64 in two directions makes 128 blocks."""
    return Tiling(resident=True, windows=1, team=1, block=units, depth=units, slices=(1, 4), warps=units // 8)


def _resident_in_a_team(units: int, options: Options) -> Tiling:
    """Twice the depth takes twice the windows, so that a batch of 64 in two directions stays within 128 blocks."""
    depth, team = 128 if units <= 128 else 256, units // _UNITS_IN_A_TEAM
    tiles = functools.partial(
        Tiling, resident=True, windows=depth // 32, team=team, block=_UNITS_IN_A_TEAM, depth=depth, warps=8
    )
    return tiles(slices=(1, 4), precision="tf32") if options.rough else tiles(slices=(8, 32))


def _streamed(units: int, capability: int, options: Options) -> Tiling:
    block = min(units, 64)
    team = min(-(-units // block), _MOST_IN_A_TEAM) if capability in _WITH_TEAMS else 1
    tiles = functools.partial(Tiling, resident=False, team=team, block=block)
    if capability >= _AMPERE and options.rough:
        return tiles(windows=16, depth=min(units, 32), slices=(1, 1), warps=8, precision="tf32")
    # A stack or a team has blocks enough, and more windows share each read of the weights.
    if options.narrowed or team > 1:
        return tiles(windows=8, depth=16, slices=(1, 4), warps=4)
    # The A100 has twice the multiprocessors of the other chips without teams.
    return tiles(windows=2 if capability == _AMPERE else 4, depth=32, slices=(2, 8), warps=8)
