"""Named NumPy arrays in a local folder, in Orbax's format: a Zarr array for each, in one OCDBT database.

TensorStore reads and writes them here, as it does within Orbax. Orbax itself expects all the processes of a job to
save together: it skips NumPy arrays in any but process 0, and refuses to save on a pod that JAX joined unasked.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

_TREE = "_METADATA"
_LEAF = {"value_type": "np.ndarray", "skip_deserialize": False}
_DICT_KEY = 2


def write(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Makes the folder, which `orbax.checkpoint.PyTreeCheckpointer` restores as a dictionary."""
    import tensorstore

    database = _open_database(path)
    with tensorstore.Transaction(atomic=True) as transaction:
        for name, array in arrays.items():
            # One chunk for the whole array.
            metadata = {"chunks": [size or 1 for size in array.shape], "compressor": {"id": "zstd"}}
            tensorstore.open(
                {"driver": "zarr", "metadata": metadata},
                kvstore=database / f"{name}/",
                dtype=array.dtype,
                shape=array.shape,
                create=True,
                transaction=transaction,
            ).result().write(array).result()
    tree = {
        str((name,)): {"key_metadata": [{"key": name, "key_type": _DICT_KEY}], "value_metadata": _LEAF}
        for name in sorted(arrays)
    }
    path.mkdir(exist_ok=True)
    (path / _TREE).write_text(json.dumps({"tree_metadata": tree, "use_ocdbt": True, "use_zarr3": False}))
    (path / "commit_success.txt").touch()


def read(path: Path) -> dict[str, np.ndarray]:
    """Reads what `write` wrote, or what Orbax saved of a flat dictionary."""
    import tensorstore

    database, tree = _open_database(path), json.loads((path / _TREE).read_text())["tree_metadata"]
    names = [leaf["key_metadata"][0]["key"] for leaf in tree.values()]
    return {
        name: tensorstore.open({"driver": "zarr"}, kvstore=database / f"{name}/").result().read().result()
        for name in names
    }


def _open_database(path: Path) -> Any:
    import tensorstore  # Slow to import, and a new run does not need it before its first step.

    spec = {
        "driver": "ocdbt",
        "base": {"driver": "file", "path": f"{path.resolve()}/"},
        "cache_pool": {"total_bytes_limit": 10**8},  # Or the index would be read again for every array.
    }
    return tensorstore.KvStore.open(spec).result()
