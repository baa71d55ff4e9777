"""One run across several processes. All compute in step; only the first reads and writes the workdir."""

import io
import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError

Payload = tuple[Any, dict[str, np.ndarray]]


def join(settings: RuntimeSettings) -> None:
    """Connects to the other processes, but only if asked: detection may query a metadata server."""
    by_hand = (settings.coordinator, settings.num_processes, settings.process_id)
    if jax.distributed.is_initialized() or not (settings.multihost or by_hand != (None, None, None)):
        return
    complete = None not in by_hand
    if not complete and not settings.multihost:
        raise InputError("Give all of --coordinator, --num_processes and --process_id, or --multihost.")
    if complete and (settings.process_id or 0) >= (settings.num_processes or 0):
        raise InputError(f"--process_id must be below --num_processes={settings.num_processes}.")
    on_loopback = str(settings.coordinator).startswith(("127.", "localhost:"))
    try:
        jax.distributed.initialize(
            *by_hand,
            cluster_detection_method="deactivate" if complete else None,
            coordinator_bind_address=settings.coordinator if on_loopback else None,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other hosts: {str(error).splitlines()[0]}\n"
            "Outside Slurm and TPU pods, give --coordinator, --num_processes and --process_id."
        ) from error


def is_writer() -> bool:
    """Whether this process writes the results."""
    return jax.process_index() == 0


def largest(*values: int) -> list[int]:
    """Returns each value's maximum over the processes, so that all take one decision."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).max(axis=0).tolist()


def from_writer(produce: Callable[[], Payload]) -> Payload:
    """Calls `produce` in the writer, and gives every process its JSON value and arrays, or its error."""
    if jax.process_count() == 1:
        return produce()
    buffer = io.BytesIO()
    if is_writer():
        try:
            (value, arrays), error = produce(), None
        except InputError as refusal:
            value, arrays, error = None, {}, str(refusal)
        np.savez(buffer, json.dumps([value, error, list(arrays)]), *arrays.values(), allow_pickle=False)
    payload = np.frombuffer(buffer.getvalue(), np.uint8)
    (size,) = largest(len(payload))
    shared = multihost_utils.broadcast_one_to_all(payload if is_writer() else np.zeros(size, np.uint8))
    head, *contents = np.load(io.BytesIO(np.asarray(shared, np.uint8).tobytes())).values()
    value, error, names = json.loads(head.item())
    if error:
        raise InputError(error)
    return value, dict(zip(names, contents, strict=True))
