"""Splitting rows into consecutive runs, and into groups."""

import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

import numpy as np

Thing = TypeVar("Thing")


def split_where(cut: np.ndarray) -> list[slice]:
    """Splits `len(cut) + 1` rows; `cut[i]` parts row `i` from the next."""
    edges = [0, *(np.flatnonzero(cut) + 1).tolist(), len(cut) + 1]
    return [slice(first, last) for first, last in itertools.pairwise(edges)]


def runs(*keys: np.ndarray) -> list[slice]:
    """Returns the runs over which none of `keys` changes."""
    if not len(keys[0]):
        return []
    return split_where(np.logical_or.reduce([key[1:] != key[:-1] for key in keys]))


def groups(*keys: np.ndarray) -> list[np.ndarray]:
    """Returns the rows of each combination of `keys`, wherever they lie, in their order."""
    order = np.lexsort(keys[::-1])
    return [order[run] for run in runs(*(key[order] for key in keys))]


def grouped(things: Iterable[Thing], key: Callable[[Thing], Hashable]) -> list[list[Thing]]:
    """Returns the things that share each key, in the order in which they first come."""
    found: dict[Hashable, list[Thing]] = {}
    for thing in things:
        found.setdefault(key(thing), []).append(thing)
    return list(found.values())
