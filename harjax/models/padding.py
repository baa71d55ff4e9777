"""Pads a network's arrays with zeros to the shapes of a wider and deeper one, and removes the padding again.

A unit whose weights in and out are all zero has no output and gets no gradient, so the padding stays zero and the
network trains as it would alone. Extra layers are skipped.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from harjax.kernels.options import Extent
from harjax.models.architecture import Architecture, Arrays, map_dictionaries

PADDABLE = ("lstm", "blstm", "conv_blstm", "spectral_blstm", "indrnn")


def resized(architecture: Architecture, extent: Extent) -> Architecture:
    """Returns the same network with other units and layers."""
    settings = dataclasses.replace(architecture.settings, units=extent.units, layers=extent.layers)
    return dataclasses.replace(architecture, settings=settings)


def _blocks(architecture: Architecture, name: str, shape: tuple[int, ...]) -> list[Sequence[int]]:
    """Cuts each axis of an array into the runs that are padded one by one, such as gates and directions."""
    settings = architecture.settings
    units, kind = settings.units, name.split(".")[-2] if "." in name else ""
    outputs = [units] * (1 if settings.model in ("lstm", "indrnn") else 2)
    if name == "head.kernel":  # A spectral network's second branch follows the first.
        return [[*outputs, shape[0] - sum(outputs)], [shape[1]]]
    if kind == "kernels":
        is_first = name.split(".")[-3] == "0"
        return [[*([shape[0] - units] if is_first else outputs), units], [units] * 4]
    return [[units] * 4] if kind == "biases" else [[length] for length in shape]


@dataclasses.dataclass(frozen=True)
class Padding:
    """Converts every dictionary of parameters or statistics in a pytree between the `real` and the `padded` shapes."""

    real: Architecture
    padded: Architecture

    @property
    def extent(self) -> Extent:
        return Extent(np.int32(self.real.settings.units), np.int32(self.real.settings.layers))

    @functools.cached_property
    def _places(self) -> dict[str, tuple[np.ndarray, ...]]:
        """The index of each real array within its padded one."""
        real, padded = (
            network.blank.parameters | network.blank.statistics for network in (self.real, self.padded)
        )

        def along_an_axis(real_runs: Sequence[int], padded_runs: Sequence[int]) -> np.ndarray:
            starts = np.cumsum([0, *padded_runs[:-1]])
            return np.concatenate(
                [start + np.arange(length) for start, length in zip(starts, real_runs, strict=True)]
            )

        return {
            name: np.ix_(
                *map(
                    along_an_axis,
                    _blocks(self.real, name, array.shape),
                    _blocks(self.padded, name, padded[name].shape),
                )
            )
            for name, array in real.items()
        }

    def added(self, tree: Any) -> Any:
        def pad(arrays: Arrays) -> Arrays:
            like = next(part for part in self.padded.blank if arrays.keys() <= part.keys())
            zeros = {name: np.zeros(array.shape, np.float32) for name, array in like.items()}
            for name, array in arrays.items():
                zeros[name][self._places[name]] = array
            return zeros

        return tree if self.real == self.padded else map_dictionaries(pad, tree)

    def removed(self, tree: Any) -> Any:
        def cut(arrays: Arrays) -> Arrays:
            return {name: array[self._places[name]] for name, array in arrays.items() if name in self._places}

        return tree if self.real == self.padded else map_dictionaries(cut, tree)
