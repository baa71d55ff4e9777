"""Chooses the sizes that a sweep's networks are padded to, so that trials of different shapes share a program.

The widths are divided into bands, from the widest down. Each trial is padded to the widest of its band.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

from harjax.kernels.options import Extent
from harjax.sweeps.space import Range
from harjax.training.program import Program

# The kernels skip the padding, but the optimiser and XLA's products do not. So a band reaches down to half of its
# widest. Up to this many units padding costs next to nothing, and one band takes all the rest.
_NARROW = 64


@dataclasses.dataclass(frozen=True)
class Bands:
    """The values of `units` and of `layers` that a sweep may try. Either is empty if it does not vary."""

    units: Sequence[int] = ()
    layers: Sequence[int] = ()

    @classmethod
    def of(cls, space: Mapping[str, Any]) -> Self:
        return cls(_values(space.get("units", [])), _values(space.get("layers", [])))

    def shared(self, program: Program) -> Program:
        """Returns the padded program of a trial's band, or the trial's own if no other shape is in that band."""
        if not program.can_be_padded:
            return program
        settings = program.architecture.settings
        widths, depths = {*self.units, settings.units}, {*self.layers, settings.layers}
        while max(widths) > _NARROW:
            half = max(widths) // 2
            narrower = {width for width in widths if width <= half}
            if settings.units not in narrower:
                widths -= narrower
                break
            widths = narrower
        return (
            program.padded_to(Extent(max(widths), max(depths))) if len(widths) * len(depths) > 1 else program
        )


def _values(axis: Range | list[Any]) -> Sequence[int]:
    if isinstance(axis, Range):
        return range(int(axis.low), int(axis.high) + 1, int(axis.step or 1))
    return list(filter(None, axis))
