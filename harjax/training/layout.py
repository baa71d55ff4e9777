"""How a dataset is stored on a device: a flat row for each window, or for each of its columns' features.

A TPU would rearrange any other shape at every call, in a copy of up to 2.6 times the data. It does the
same with rows that are not whole multiples of its 128 lanes, so there they are padded.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from harjax.training.program import Program

_TPU_LANES = 128


class Data(NamedTuple):
    """What batches are drawn from. `values` are from `as_rows`."""

    values: Any
    label: Any
    length: Any


def _window_shape(program: Program) -> tuple[int, ...]:
    """Returns a window's number of rows, and the steps and features of each."""
    architecture = program.architecture
    if program.precomputed:
        return len(architecture.columns), *architecture.input_shape
    return 1, architecture.schema.window, len(architecture.schema.channels)


def shape_of(program: Program, windows: int, platform: str) -> tuple[int, int]:
    """Returns the shape that `as_rows` gives so many windows."""
    rows, steps, features = _window_shape(program)
    width = steps * features
    return windows * rows, width + (-width % _TPU_LANES if platform == "tpu" else 0)


def window_bytes(program: Program, platform: str) -> int:
    return 4 * math.prod(shape_of(program, 1, platform))


def as_rows(program: Program, values: np.ndarray, platform: str) -> np.ndarray:
    """Flattens raw windows, or features of the shape [windows, columns, steps, features]."""
    count, width = shape_of(program, len(values), platform)
    rows = values.reshape(count, -1)
    padding = width - rows.shape[1]
    return np.pad(rows, ((0, 0), (0, padding))) if padding else rows


def read(program: Program, data: Data, windows: Array, column: Array) -> Array:
    """Returns some raw windows, or one column's features of them."""
    columns, steps, features = _window_shape(program)
    rows = windows * columns + column if program.precomputed else windows
    return data.values[rows][:, : steps * features].reshape(-1, steps, features)
