"""Reads rows of an array that may be far larger than memory."""

import dataclasses
import hashlib
import itertools
import math
import mmap
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from datasets_builders.schema import Windows

_ALIGNMENT = 64


class Lazy:
    """Stands in for a float32 array whose rows are made when asked for, by `read`."""

    dtype = np.dtype(np.float32)

    def __init__(self, read: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> None:
        self._read, self.shape = read, shape
        self.nbytes = math.prod(shape) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        rows = np.arange(len(self))[first]
        values = self._read(rows.reshape(-1)) if rows.size else np.zeros(0, self.dtype)
        return values.reshape(*rows.shape, *self.shape[1:])[(*[slice(None)] * rows.ndim, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def select(windows: Windows, rows: ArrayLike) -> Windows:
    """Returns some of a dataset's windows, by row numbers or a mask. Their signal is read only when used.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> one_person = harjax.select(windows, windows.subject == "2")
        >>> set(one_person.subject.tolist())
        {'2'}
    """
    chosen = np.arange(len(windows))[np.asarray(rows)] if np.size(rows) else np.zeros(0, np.int64)
    columns: dict[str, Any] = {
        name: column[chosen]
        for name, column in vars(windows).items()
        if name != "signal" and isinstance(column, np.ndarray)
    }
    columns["signal"] = Lazy(
        lambda subset: take(windows.signal, chosen[subset]), (len(chosen), *windows.signal.shape[1:])
    )
    fingerprint = hashlib.sha256(windows.fingerprint.encode() + chosen.tobytes()).hexdigest()
    return dataclasses.replace(windows, fingerprint=fingerprint, **columns)


def end_to_end(signals: Sequence[np.ndarray]) -> Any:
    """Concatenates signals, which are read only when used."""
    firsts, shape = np.cumsum([0, *map(len, signals)]), signals[0].shape[1:]

    def read(rows: np.ndarray) -> np.ndarray:
        signal = np.empty((len(rows), *shape), np.float32)
        owner = np.searchsorted(firsts, rows, side="right") - 1
        for index in np.unique(owner):
            signal[owner == index] = take(signals[index], rows[owner == index] - firsts[index])
        return signal

    return Lazy(read, (int(firsts[-1]), *shape))


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an empty array that JAX's CPU devices can share. Each would copy one that starts anywhere else."""
    size = math.prod(shape) * dtype.itemsize
    block = np.empty(size + _ALIGNMENT, np.uint8)
    return block[-block.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def take(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Returns `array[rows]`.

    A file is read rather than touched through its map, whose pages would stay resident and count
    against the process. Runs of consecutive rows take one read.
    """
    in_range = len(rows) and np.min(rows) >= 0 and np.max(rows) < len(array)
    if not (isinstance(array, np.ndarray) and array.flags.c_contiguous and in_range):
        return np.asarray(array[rows])
    taken = _aligned((len(rows), *array.shape[1:]), array.dtype)
    if not (isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode == "r"):
        return np.take(array, rows, axis=0, out=taken, mode="wrap")  # The default mode makes a second copy.
    edges = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    with Path(str(array.filename)).open("rb", buffering=0) as file:
        for first, last in itertools.pairwise(edges):
            target = taken[first:last].data.cast("B")
            offset = array.offset + int(rows[first]) * array.strides[0]
            while len(target):
                count = os.preadv(file.fileno(), [target], offset)
                if not count:
                    raise OSError(f"{array.filename} is cut short. Delete its folder to have it made again.")
                target, offset = target[count:], offset + count
    return taken


def even_chunks(rows: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, int]]:
    """Yields chunks of exactly `size` rows, so that one compilation serves all, and how many are not padding."""
    for first in range(0, len(rows), size):
        chunk = rows[first : first + size]
        yield np.pad(chunk, (0, size - len(chunk)), mode="edge"), len(chunk)
