"""Named NumPy arrays in a local folder, through Orbax, which one process writes and reads by itself."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from harjax.storage import disks

_BYTES_AN_ARRAY = 16 << 10  # Ample for what Orbax stores beside the values.
# Orbax numbers its operations with one counter for the process, and a sweep saves from several threads.
_TURN = threading.Lock()


def write(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """Makes the folder, within one that exists."""
    with _checkpointer() as checkpointer:
        # TensorStore would find a full disk in many threads at once, each of which prints a traceback.
        disks.require_room(path.parent, sum(array.nbytes + _BYTES_AN_ARRAY for array in arrays.values()))
        checkpointer.save(path.resolve(), arrays)


def read(path: Path) -> dict[str, np.ndarray]:
    """Undoes `write`."""
    with _checkpointer() as checkpointer:
        return {name: np.asarray(array) for name, array in checkpointer.restore(path.resolve()).items()}


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    import orbax.checkpoint as ocp  # Half a second, which a new run need not wait for before its first step.

    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    with _TURN, _as_the_only_process() if jax.process_count() > 1 else contextlib.nullcontext():
        yield ocp.Checkpointer(
            ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone
        )


@contextlib.contextmanager
def _as_the_only_process() -> Iterator[None]:
    """Whatever its options say, Orbax writes NumPy arrays only in process 0, and elsewhere skips them in silence.

    It also refuses to save on a pod that JAX joined unasked. So, for a moment, it is told that there are no others.
    """
    from unittest import mock

    from orbax.checkpoint._src.futures.signaling_client import get_signaling_client
    from orbax.checkpoint._src.multihost import multihost

    with mock.patch.multiple(
        multihost,
        process_index=lambda: 0,
        process_count=lambda: 1,
        is_jax_distributed_client_initialized=lambda: False,
    ):
        get_signaling_client.cache_clear()
        try:
            yield
        finally:
            get_signaling_client.cache_clear()
