"""Lays each dictionary of arrays end to end in one vector.

The optimiser and the sum over devices then take a few long operations, not a few for every array. For a
deep network that shortens compiling.
"""

import itertools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

Arrays = dict[str, Any]


def _is_dictionary(node: Any) -> bool:
    return isinstance(node, dict)


def _names(arrays: Arrays) -> list[str]:
    """Orders arrays so that those of one kind, which the optimiser treats alike, are neighbours."""
    return sorted(arrays, key=lambda name: (arrays[name].ndim, name.rpartition(".")[2], name))


def pack(tree: Any, backend: ModuleType = np) -> Any:
    """Replaces each dictionary in a pytree by a vector, made with NumPy or `jax.numpy`."""

    def joined(node: Any) -> Any:
        return (
            backend.concatenate([node[name].ravel() for name in _names(node)])
            if _is_dictionary(node)
            else node
        )

    return jax.tree.map(joined, tree, is_leaf=_is_dictionary)


def _part(vector: Any, start: int, size: int) -> Any:
    """Hides `start` from XLA, so that layers of one shape have the same kernels, which it compiles once."""
    if isinstance(vector, np.ndarray):
        return vector[start : start + size]
    return jax.lax.dynamic_slice_in_dim(vector, jax.lax.optimization_barrier(np.uint32(start)), size)


def unpack(packed: Any, like: Any) -> Any:
    """Undoes `pack`, given a pytree with the original shapes."""

    def parted(node: Any, vector: Any) -> Any:
        if not _is_dictionary(node):
            return vector
        names = _names(node)
        starts = np.cumsum([0, *(node[name].size for name in names[:-1])]).tolist()
        return {
            name: _part(vector, start, node[name].size).reshape(node[name].shape)
            for name, start in zip(names, starts, strict=True)
        }

    return jax.tree.map(parted, like, packed, is_leaf=_is_dictionary)


def spread(value_of: Callable[[str], float], like: Arrays) -> Array:
    """Returns a packed vector with one value throughout each array."""
    places = jnp.arange(sum(array.size for array in like.values()))
    vector, start = jnp.zeros(len(places)), 0
    for value, names in itertools.groupby(_names(like), value_of):
        vector = jnp.where(places >= start, value, vector)
        start += sum(like[name].size for name in names)
    return vector
