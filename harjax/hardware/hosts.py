"""The processes that share a piece of work. All compute in step; only one reads and writes the workdir."""

import contextlib
import io
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from harjax.errors import InputError

Payload = tuple[Any, dict[str, np.ndarray]]

_alone = False
_writer = 0


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Keeps the work of all threads on this process's own devices, whatever has joined it to others.

    On a TPU pod JAX joins the hosts unasked, and different models must never sum their gradients.
    """
    global _alone
    before, _alone = _alone, True
    try:
        yield
    finally:
        _alone = before


def count() -> int:
    """Counts the processes that share the work at hand."""
    return 1 if _alone else jax.process_count()


def are_several(devices: Sequence[jax.Device]) -> bool:
    """Whether the devices belong to more than one process."""
    return len({device.process_index for device in devices}) > 1


def is_writer() -> bool:
    """Whether this process writes the results."""
    return count() == 1 or jax.process_index() == _writer


def choose_writer(merit: int) -> None:
    """Makes the process with the most merit the writer, and among equals the first."""
    global _writer
    if count() > 1:
        _writer = int(_gathered(merit).argmax())


def _gathered(*values: int) -> np.ndarray:
    return multihost_utils.process_allgather(np.array(values, np.int32))


def largest(*values: int) -> list[int]:
    """Returns each value's maximum over the processes, so that all take one decision."""
    return list(values) if count() == 1 else _gathered(*values).max(axis=0).tolist()


def from_writer(produce: Callable[[], Payload]) -> Payload:
    """Calls `produce` in the writer, and gives every process its JSON value and arrays, or its error."""
    if count() == 1:
        return produce()
    buffer = io.BytesIO()
    if is_writer():
        try:
            (value, arrays), error = produce(), None
        except (InputError, OSError) as refusal:
            value, arrays, error = None, {}, str(refusal)
        np.savez(buffer, json.dumps([value, error, list(arrays)]), *arrays.values(), allow_pickle=False)
    payload = np.frombuffer(buffer.getvalue(), np.uint8)
    (size,) = largest(len(payload))
    shared = multihost_utils.broadcast_one_to_all(
        payload if is_writer() else np.zeros(size, np.uint8), is_source=is_writer()
    )
    head, *contents = np.load(io.BytesIO(np.asarray(shared, np.uint8).tobytes())).values()
    value, error, names = json.loads(head.item())
    if error:
        raise InputError(error)
    return value, dict(zip(names, contents, strict=True))
