"""The processes that share a piece of work. All compute in step; only one reads and writes the workdir."""

import contextlib
import io
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from harjax.errors import InputError

Value = TypeVar("Value")

_ARRAY = "__array__"
_alone = False
_writer = 0


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Keeps the work of all threads on this process's own devices, even if it is joined to others.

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
    """Returns a row for each process. Each value travels as two halves, since JAX would cut it to 32 bits."""
    return multihost_utils.process_allgather(np.array(values, np.int64).view(np.int32)).view(np.int64)


def largest(*values: int) -> list[int]:
    """Returns each value's maximum over the processes, so that all make the same decision."""
    return list(values) if count() == 1 else _gathered(*values).max(axis=0).tolist()


def smallest(value: int) -> int:
    """Returns a value's minimum over the processes."""
    return -largest(-value)[0]


def from_writer(produce: Callable[[], Value]) -> Value:
    """Calls `produce` in the writer alone, and gives every process its result or its error.

    The result is any JSON value, with NumPy arrays anywhere within it. On several hosts, tuples arrive as lists.
    """
    if count() == 1:
        return produce()
    try:
        packed = _pack([produce(), None]) if is_writer() else b""
    except (InputError, OSError) as refusal:
        packed = _pack([None, str(refusal)])
    padded = np.frombuffer(packed.ljust(largest(len(packed))[0]), np.uint8)
    shared = multihost_utils.broadcast_one_to_all(padded, is_source=is_writer())
    value, error = _unpack(np.asarray(shared, np.uint8).tobytes())
    if error:
        raise InputError(error)
    return value


def _pack(value: Any) -> bytes:
    """Returns an .npz file of the value as JSON, followed by the arrays that the JSON refers to."""
    arrays, buffer = [], io.BytesIO()

    def refer(array: np.ndarray) -> dict[str, int]:
        arrays.append(array)
        return {_ARRAY: len(arrays) - 1}

    text = json.dumps(value, default=refer)
    np.savez(buffer, text, *arrays, allow_pickle=False)
    return buffer.getvalue()


def _unpack(packed: bytes) -> Any:
    text, *arrays = np.load(io.BytesIO(packed)).values()
    return json.loads(text.item(), object_hook=lambda node: arrays[node[_ARRAY]] if _ARRAY in node else node)
