"""NumPy's and MATLAB's files as arrays by name, and such arrays as a table. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading import isolated
from datasets_builders.reading.archives import File, growth_limit
from datasets_builders.reading.containers import decoding, too_large

ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def arrays_in(file: File) -> dict[str, np.ndarray]:
    """Returns a file's arrays. That of a .npy file is named after it."""
    if file.path.suffix.lower() == ".mat":
        return isolated.decoded(file, "matlab")
    content = file.read()
    with decoding(file):
        if not content.startswith(b"PK"):
            return {file.path.stem: _array(file, content)}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > growth_limit(file.size):
                raise too_large(file)
            return {
                name.removesuffix(".npy"): _array(file, archive.read(name)) for name in archive.namelist()
            }


def _array(file: File, content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    version = np.lib.format.read_magic(stream)
    read_header = (
        np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    )
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{file} holds Python objects, which only pickle can read, and pickle can run code.\n"
            "Save names with .astype(str), and pad windows of unequal length with NaN."
        )
    # Unlike np.load, this allocates nothing on the word of a header.
    array = np.frombuffer(content, dtype, int(np.prod(shape, dtype=object)), stream.tell())
    if dtype.kind == "U":
        array.tobytes().decode(
            "utf-32-be" if dtype.byteorder == ">" else "utf-32-le"
        )  # NumPy does not check.
    return array.reshape(shape, order="F" if fortran_order else "C")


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
