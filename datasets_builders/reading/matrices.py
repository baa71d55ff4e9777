"""Text files of blank-separated numbers, as research datasets ship them."""

import io
import itertools
from collections.abc import Iterator

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File


def matrix_blocks(file: File, columns: int, rows: int, dtype: type = np.float32) -> Iterator[np.ndarray]:
    """Yields [rows, columns] at a time, fewer rows at the end, so that memory does not grow with the file."""
    numbered = ((number, line) for number, line in enumerate(_lines(file), 1) if not line.isspace())
    values = None
    while block := list(itertools.islice(numbered, rows)):
        values = _parse([line for _, line in block], columns, dtype)
        if values is None:
            number, line = next(item for item in block if _parse([item[1]], columns, dtype) is None)
            found = len(line.split())
            fault = (
                f"has {found} values, not {columns}" if found != columns else "has a value that is no number"
            )
            raise InputError(f"{file}, line {number}, {fault}. The file is damaged or from another dataset.")
        yield values
    if values is None:
        raise InputError(f"{file} is empty. Get a new copy.")


def count_rows(file: File) -> int:
    """Returns the number of rows without parsing them."""
    return sum(not line.isspace() for line in _lines(file))


def read_matrix(file: File, columns: int, dtype: type = np.float32) -> np.ndarray:
    """Returns a whole file as [rows, columns]. Every value must be finite."""
    values = np.concatenate(list(matrix_blocks(file, columns, 2**16, dtype)))
    if (bad := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        raise InputError(f"{file}, row {bad[0] + 1}, has a value that is not finite. Get a new copy.")
    return values


def class_indices(codes: np.ndarray, classes: int, file: File) -> np.ndarray:
    """Turns labels that count from 1 into indices."""
    if (bad := codes[~np.isin(codes, np.arange(1, classes + 1))]).size:
        raise InputError(
            f"{file} has the label {bad[0]:g}, not one of 1 to {classes}. Is it another dataset?"
        )
    return codes.astype(np.int32) - 1


def _lines(file: File) -> Iterator[bytes]:
    rest = b""
    for block in file.blocks():
        lines = io.BytesIO(rest + block).readlines()
        rest = b"" if lines[-1].endswith(b"\n") else lines.pop()
        if len(rest) > 2**20:
            raise InputError(
                f"{file} has a line longer than 1 MiB. The file is damaged or from another dataset."
            )
        yield from lines
    if rest:
        yield rest


def _parse(lines: list[bytes], columns: int, dtype: type) -> np.ndarray | None:
    try:
        values: np.ndarray = np.loadtxt(lines, dtype=dtype, ndmin=2, comments=None, encoding="latin-1")
    except ValueError:
        return None
    return values if values.shape[1] == columns else None
