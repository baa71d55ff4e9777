"""NumPy's and MATLAB's files as arrays by name, and such arrays as a table. Nothing is unpickled."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, check_growth, zip_in
from datasets_builders.reading.isolated import decoded, decoding

# A value of any type is read as float64.
_BYTES_A_VALUE = 8
# The name of an empty array that stands for whatever objects a MATLAB file has.
MATLAB_OBJECTS = "__objects__"
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def arrays_in(file: File) -> dict[str, np.ndarray]:
    """Returns a file's arrays. That of a .npy file is named after it."""
    start = next(file.blocks(10), b"")
    if start == b"MATLAB 7.3":
        raise InputError(f"{file} is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    with decoding(file):
        if file.path.suffix.lower() == ".mat":
            arrays = decoded(file, _matlab)
        elif start.startswith(b"PK"):
            with zip_in(file) as archive:
                arrays = {
                    name.removesuffix(".npy"): _array(file, archive.read(name)) for name in archive.namelist()
                }
        else:
            arrays = {file.path.stem: _array(file, file.read())}
    check_growth(file, _BYTES_A_VALUE * sum(array.size for array in arrays.values()))
    return arrays


def _array(file: File, content: bytes) -> np.ndarray:
    stream, npy = io.BytesIO(content), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{file} holds Python objects, which only pickle can read, and pickle can run code.\n"
            "Save names with .astype(str), and pad windows of unequal length with NaN."
        )
    # Unlike np.load, this allocates nothing on the word of a header.
    array = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    if dtype.kind == "U":  # NumPy does not check its text.
        array.tobytes().decode("utf-32-be" if dtype.byteorder == ">" else "utf-32-le")
    return array.reshape(shape, order="F" if fortran_order else "C")


def _matlab(content: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    arrays = dict(_plain({name: value for name, value in variables.items() if not name.startswith("__")}))
    # MATLAB keeps the content of its objects there, in a form that SciPy does not decode.
    return arrays | ({MATLAB_OBJECTS: np.zeros(0)} if "__function_workspace__" in variables else {})


def _plain(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yields numbers and text. A struct's fields go by `struct.field`, and a cell of matrices is padded with NaN."""
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            value = {field: [each[field] for each in value] for field in value[0]}
        if isinstance(value, dict):
            yield from _plain(value, f"{prefix}{name}.")
        elif not isinstance(value, list) and (array := np.asarray(value)).dtype.kind != "O":
            if array.dtype.kind in "biufU":
                yield prefix + name, array
        elif cells := [np.asarray(each) for each in (value if isinstance(value, list) else np.ravel(value))]:
            if all(cell.ndim == 0 and cell.dtype.kind in "biufU" for cell in cells):
                yield prefix + name, np.array(cells)
            elif all(cell.ndim == 2 and cell.dtype.kind in "iuf" for cell in cells):
                yield prefix + name, padded_stack(cells)


def padded_stack(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Stacks matrices as float32, with NaN after the ends of the smaller ones."""
    stack = np.full((len(matrices), *np.max([each.shape for each in matrices], axis=0)), np.nan, np.float32)
    for padded, matrix in zip(stack, matrices, strict=True):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack


def as_series(name: str, values: Any) -> pl.Series:
    """Returns a column of numbers, date-times or text. Durations become seconds, and missing values null."""
    array = np.asarray(values)
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind == "M":
        return pl.Series(name, array.astype("datetime64[us]"))
    if array.dtype.kind in "iu":
        return pl.Series(name, array.astype(array.dtype.newbyteorder("=")))
    if array.dtype.kind == "f":
        series = pl.Series(name, array.astype(np.float32 if array.itemsize <= 4 else np.float64)).fill_nan(
            None
        )
        whole = series.cast(pl.Int64, strict=False)  # So that subject 7 is not called 7.0.
        return whole if whole.null_count() == series.null_count() and (whole == series).all() else series
    return pl.Series(name, [_text(value) for value in array.tolist()], pl.String)


def _text(value: Any) -> str | None:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return None if value is None or text in ("nan", "NaT", "<NA>") else text.encode(errors="replace").decode()


def as_table(columns: Mapping[str, Any], axes_of: Mapping[str, str]) -> pl.DataFrame:
    """Lays out arrays of one length. A single value stands for every row, and a matrix gives several columns.

    Those are numbered, unless the matrix has three and `axes_of` has the sensor that its name means.
    """
    arrays = {str(name): np.asarray(values) for name, values in columns.items()}
    rows = max((len(array) for array in arrays.values() if array.ndim), default=0)
    series = []
    for name, array in arrays.items():
        if array.ndim > 2 or (array.ndim and len(array) != rows):
            raise InputError(
                f"{name} has the shape {list(array.shape)}, and the table has {rows} rows. Give it a row a sample."
            )
        if array.ndim < 2:
            series.append(
                as_series(name, array) if array.ndim else as_series(name, array[None]).new_from_index(0, rows)
            )
        else:
            ends = "xyz" if array.shape[1] == 3 and name in axes_of else range(1, array.shape[1] + 1)
            series += [
                as_series(f"{axes_of.get(name, name)}_{end}", own)
                for end, own in zip(ends, array.T, strict=True)
            ]
    if len({each.name for each in series}) < len(series):
        raise InputError("Two columns have one name. Rename one.")
    return pl.DataFrame(series)
