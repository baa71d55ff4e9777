"""Concatenates each dictionary of arrays into one vector.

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

from harjax.models.architecture import Arrays, map_dictionaries


def _names(arrays: Arrays) -> list[str]:
    """Orders arrays so that those of one kind, which the optimiser treats alike, are neighbours."""
    return sorted(arrays, key=lambda name: (arrays[name].ndim, name.rpartition(".")[2], name))


def pack(tree: Any, backend: ModuleType = np) -> Any:
    """Replaces each dictionary in a pytree by a vector, made with NumPy or `jax.numpy`."""
    return map_dictionaries(
        lambda arrays: backend.concatenate([arrays[name].ravel() for name in _names(arrays)]), tree
    )


def unpack(packed: Any, like: Any) -> Any:
    """Undoes `pack`, given a pytree with the original shapes."""
    return map_dictionaries(_split, like, packed)


def _split(like: Arrays, vector: Any) -> Arrays:
    arrays, start = {}, 0
    for name in _names(like):
        size = like[name].size
        if isinstance(vector, np.ndarray):
            part: Any = vector[start : start + size]
        else:  # With `start` hidden from XLA, layers of one shape have the same kernels, which it compiles once.
            part = jax.lax.dynamic_slice_in_dim(vector, jax.lax.optimization_barrier(np.uint32(start)), size)
        arrays[name] = part.reshape(like[name].shape)
        start += size
    return arrays


def spread(value_of: Callable[[str], float], like: Arrays) -> Array:
    """Returns a packed vector in which each array is filled with the `value_of` its name."""
    places = jnp.arange(sum(array.size for array in like.values()))
    vector, start = jnp.zeros(len(places)), 0
    for value, names in itertools.groupby(_names(like), value_of):
        vector = jnp.where(places >= start, value, vector)
        start += sum(like[name].size for name in names)
    return vector
