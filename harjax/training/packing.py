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


def unpack(packed: Any, like: Any) -> Any:
    """Undoes `pack`, given a pytree with the original shapes."""

    def parted(node: Any, vector: Any) -> Any:
        if not _is_dictionary(node):
            return vector
        names = _names(node)
        spans = itertools.pairwise(np.cumsum([0, *(node[name].size for name in names)]).tolist())
        return {
            name: vector[low:high].reshape(node[name].shape)
            for name, (low, high) in zip(names, spans, strict=True)
        }

    return jax.tree.map(parted, like, packed, is_leaf=_is_dictionary)


def spread(value_of: Callable[[str], float], like: Arrays) -> Array:
    """Returns a packed vector with one value throughout each array. It is computed in place, not stored."""
    places, start = jnp.arange(sum(array.size for array in like.values())), 0
    vector = jnp.zeros(len(places))
    for value, names in itertools.groupby(_names(like), value_of):
        vector = jnp.where(places >= start, value, vector)
        start += sum(like[name].size for name in names)
    return vector
