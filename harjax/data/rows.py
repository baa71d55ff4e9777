"""Reads rows of an array that may be far larger than memory."""

import itertools
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np


def take(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Returns `array[rows]`.

    A file is read rather than touched through its map, whose pages would stay resident and count
    against the process. Runs of consecutive rows take one read.
    """
    whole_file = isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode == "r"
    if not (isinstance(array, np.memmap) and whole_file and array.flags.c_contiguous and len(rows)):
        return np.asarray(array[rows])
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype)
    edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    with Path(str(array.filename)).open("rb", buffering=0) as file:
        for first, last in itertools.pairwise(edges):
            target, offset = (
                taken[first:last].data.cast("B"),
                array.offset + int(rows[first]) * array.strides[0],
            )
            while len(target):
                count = os.preadv(file.fileno(), [target], offset)
                if not count:
                    raise OSError(f"{array.filename} is cut short. Delete its folder to have it made again.")
                target, offset = target[count:], offset + count
    return taken


def even_chunks(rows: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, int]]:
    """Yields chunks of exactly `size` rows, so that one compilation serves all, and how many are real."""
    for first in range(0, len(rows), size):
        chunk = rows[first : first + size]
        yield np.pad(chunk, (0, size - len(chunk)), mode="edge"), len(chunk)
