"""The process in which libraries of machine code decode a file, since a damaged one can make them crash.

`isolated.py` runs this as a script. Each line of its input asks for one file, and gets a line in reply.
"""

import json
import resource
import shutil
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np


def _device(path: str) -> dict[str, np.ndarray]:
    import actfast

    found = actfast.read(_without_a_duration(path) if path.endswith(".gt3x") else path, lenient=True)
    tables = [dict[str, Any](table) for table in found["timeseries"].values() if "acceleration" in table]
    arrays = {
        name: tables[0][name] for name in ("datetime", "acceleration", "gyroscope") if name in tables[0]
    }
    return arrays | {
        "metadata": np.array(json.dumps(found["metadata"])),
        "faults": np.array(found["warnings"], str),
    }


def _without_a_duration(path: str) -> str:
    """Copies a .gt3x file. For one that says that it lasts over 3 s, actfast would reserve 4 GB."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy := f"{path}.gt3x", "w") as new:
        new.writestr("info.txt", old.read("info.txt") + b"\nStart Date: 1\nLast Sample Time: 2\n")
        with old.open("log.bin") as log, new.open("log.bin", "w", force_zip64=True) as stream:
            shutil.copyfileobj(log, stream)
    return copy


def _matlab(path: str) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False, simplify_cells=True)
    return dict(_plain({name: value for name, value in variables.items() if not name.startswith("__")}))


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
                stacked = np.full(
                    (len(cells), *np.max([cell.shape for cell in cells], axis=0)), np.nan, np.float32
                )
                for own, cell in zip(stacked, cells, strict=True):
                    own[: cell.shape[0], : cell.shape[1]] = cell
                yield prefix + name, stacked


def _allow(more_bytes: int, most: int) -> None:
    """Limits the address space, where the system says how much is in use."""
    if (sizes := Path("/proc/self/statm")).exists():
        limit = int(sizes.read_text().split()[0]) * resource.getpagesize() + more_bytes
        limit = limit if most == resource.RLIM_INFINITY else min(limit, most)
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))


def main() -> None:
    """Serves until its input ends."""
    warnings.simplefilter("ignore")
    most = resource.getrlimit(resource.RLIMIT_AS)[0]
    for line in sys.stdin:
        decoder, path, output, allowed_bytes = json.loads(line)
        try:
            _allow(allowed_bytes, most)
            arrays = {"device": _device, "matlab": _matlab}[decoder](path)
            np.savez(output, np.array(list(arrays), str), *arrays.values())
            fault = None
        except BaseException as error:  # A panic in Rust is no Exception.
            fault = [type(error).__name__, str(error), getattr(error, "errno", None)]
        arrays = {}
        print(json.dumps(fault), flush=True)


if __name__ == "__main__":
    main()
