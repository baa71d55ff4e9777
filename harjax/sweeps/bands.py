"""Chooses the sizes that a sweep's networks are padded to, so that trials of unlike shapes share a program."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

from harjax.kernels.options import Extent
from harjax.sweeps.space import Range, Space
from harjax.training.program import Program

# The kernels skip the padding, but the optimiser and XLA's products do not. So a band ends at half of its width,
# unless it is so narrow that those cost next to nothing.
_NARROW = 64


@dataclasses.dataclass(frozen=True)
class Bands:
    """The values of `units` and of `layers` that a sweep may try, ascending. Either is empty if it does not vary."""

    units: Sequence[int] = ()
    layers: Sequence[int] = ()

    @classmethod
    def of(cls, space: Space) -> Self:
        return cls(*(_values(space.get(name, [])) for name in ("units", "layers")))

    def _around(self, units: int) -> list[int]:
        """Returns the widths of the band that holds `units`."""
        widths = sorted({*self.units, units})
        while widths[-1] > _NARROW and units <= widths[-1] // 2:
            widths = [width for width in widths if width <= widths[-1] // 2]
        return [width for width in widths if widths[-1] <= _NARROW or width > widths[-1] // 2]

    def shared(self, program: Program) -> Program:
        """Returns the program of a trial's band, or its own if it has that band to itself."""
        if not program.can_be_padded:
            return program
        settings = program.architecture.settings
        widths, depths = self._around(settings.units), {*self.layers, settings.layers}
        return (
            program.padded_to(Extent(max(widths), max(depths))) if len(widths) * len(depths) > 1 else program
        )


def _values(axis: Range | list[Any]) -> Sequence[int]:
    if isinstance(axis, Range):
        return range(int(axis.low), int(axis.high) + 1, int(axis.step or 1))
    return sorted(value for value in axis if value is not None)
