"""How a dataset lies on a device: a flat row for each window, or for each column of one if it holds features.

A TPU would lay any other shape out anew at every call, in a copy of up to 2.6 times the data. It does the
same with rows that are not whole multiples of its 128 lanes, so there they are padded.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from harjax.training.program import Program

_LANES_OF_A_TPU = 128


class Data(NamedTuple):
    """What batches are drawn from. `values` are from `as_rows`."""

    values: Any
    label: Any
    length: Any


def _one_row(program: Program) -> tuple[int, ...]:
    architecture = program.architecture
    raw = architecture.schema.window, len(architecture.schema.channels)
    return architecture.input_shape if program.precomputed else raw


def _rows_a_window(program: Program) -> int:
    return len(program.architecture.columns) if program.precomputed else 1


def shape_of(program: Program, windows: int, platform: str) -> tuple[int, int]:
    """Returns the shape that `as_rows` gives so many windows."""
    size = math.prod(_one_row(program))
    return windows * _rows_a_window(program), size + (-size % _LANES_OF_A_TPU if platform == "tpu" else 0)


def as_rows(program: Program, values: np.ndarray, platform: str) -> np.ndarray:
    """Takes raw windows, or [windows, columns, steps, features]."""
    count, width = shape_of(program, len(values), platform)
    rows = values.reshape(count, -1)
    return rows if rows.shape[1] == width else np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def read(program: Program, data: Data, windows: Array, column: Array) -> Array:
    """Returns some raw windows, or one column's features of them."""
    rows = windows * _rows_a_window(program) + column if program.precomputed else windows
    shape = _one_row(program)
    return data.values[rows][:, : math.prod(shape)].reshape(-1, *shape)
