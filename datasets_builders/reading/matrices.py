"""Text files of numbers with blanks or commas between them, as research datasets ship them."""

import itertools
from collections.abc import Iterator

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File
from datasets_builders.reading.text import numbered_lines


def matrix_blocks(
    file: File, columns: int, rows: int, dtype: type = np.float32, delimiter: str | None = None
) -> Iterator[np.ndarray]:
    """Yields [rows, columns] at a time, fewer rows at the end, so that memory does not grow with the file."""
    numbered = numbered_lines(file)
    values = None
    while block := list(itertools.islice(numbered, rows)):
        if (values := _parse([line for _, line in block], columns, dtype, delimiter)) is None:
            number, line = next(
                item for item in block if _parse([item[1]], columns, dtype, delimiter) is None
            )
            found = len(line.split(delimiter))
            fault = (
                f"has {found} values, not {columns}" if found != columns else "has a value that is no number"
            )
            raise InputError(f"{file}, line {number}, {fault}. The file is damaged or from another dataset.")
        yield values
    if values is None:
        raise InputError(f"{file} is empty. Get a new copy.")


def count_rows(file: File) -> int:
    """Returns the number of rows without parsing them."""
    return sum(1 for _ in numbered_lines(file))


def read_matrix(
    file: File, columns: int, dtype: type = np.float32, delimiter: str | None = None
) -> np.ndarray:
    """Returns a whole file as [rows, columns]. Every value must be finite."""
    values = np.concatenate(list(matrix_blocks(file, columns, 2**16, dtype, delimiter)))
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


def _parse(lines: list[str], columns: int, dtype: type, delimiter: str | None) -> np.ndarray | None:
    try:
        values: np.ndarray = np.loadtxt(lines, dtype=dtype, delimiter=delimiter, ndmin=2, comments=None)
    except ValueError:
        return None
    return values if values.shape[1] == columns else None
