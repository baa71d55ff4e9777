"""Lays a network's arrays into those of a wider and deeper one of its kind, and takes them out again.

A unit whose weights in and out are all zero has no output and gets no gradient, so the padding stays zero and the
network trains as it would alone. A layer that it lacks is passed over.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from harjax.kernels.options import Extent
from harjax.models.architecture import Architecture

PADDABLE = ("lstm", "blstm", "conv_blstm", "spectral_blstm", "indrnn")

Arrays = dict[str, Any]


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
    """Moves every dictionary of parameters or statistics in a pytree, and leaves the rest of it alone."""

    own: Architecture
    room: Architecture

    @property
    def extent(self) -> Extent:
        return Extent(np.int32(self.own.settings.units), np.int32(self.own.settings.layers))

    @functools.cached_property
    def _places(self) -> dict[str, tuple[np.ndarray, ...]]:
        """The index of each of its own arrays within the wider one."""
        own, room = (each.blank.parameters | each.blank.statistics for each in (self.own, self.room))

        def along_an_axis(ours: Sequence[int], theirs: Sequence[int]) -> np.ndarray:
            starts = np.cumsum([0, *theirs[:-1]])
            return np.concatenate(
                [start + np.arange(length) for start, length in zip(starts, ours, strict=True)]
            )

        return {
            name: np.ix_(
                *map(
                    along_an_axis,
                    _blocks(self.own, name, array.shape),
                    _blocks(self.room, name, room[name].shape),
                )
            )
            for name, array in own.items()
        }

    def added(self, tree: Any) -> Any:
        def pad(arrays: Arrays) -> Arrays:
            like = next(part for part in self.room.blank if arrays.keys() <= part.keys())
            padded = {name: np.zeros(array.shape, np.float32) for name, array in like.items()}
            for name, array in arrays.items():
                padded[name][self._places[name]] = array
            return padded

        return tree if self.own == self.room else _each_dictionary(pad, tree)

    def removed(self, tree: Any) -> Any:
        def cut(arrays: Arrays) -> Arrays:
            return {name: array[self._places[name]] for name, array in arrays.items() if name in self._places}

        return tree if self.own == self.room else _each_dictionary(cut, tree)


def _each_dictionary(function: Any, tree: Any) -> Any:
    def is_dictionary(node: Any) -> bool:
        return isinstance(node, dict)

    return jax.tree.map(
        lambda node: function(node) if is_dictionary(node) else node, tree, is_leaf=is_dictionary
    )
