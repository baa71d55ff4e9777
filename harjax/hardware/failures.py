"""Waits for devices that work together, and notices when one has failed. The others would wait for it for ever."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from harjax.hardware import hosts, memory

Tree = TypeVar("Tree")

_SECONDS_BETWEEN_LOOKS = 0.5
_LOOKS_AFTER_A_FAILURE = 6
# Whatever can free a device that waits for another. The C++ sums add theirs.
rescuers: list[Callable[[], None]] = []


class DeviceError(jax.errors.JaxRuntimeError):
    """A device failed in the middle of its work. If others are `stuck`, JAX cannot end in good order."""

    stuck = False


def finished(tree: Tree) -> Tree:
    """As `jax.block_until_ready`, for the results of one program."""
    leaves = jax.tree.leaves(tree)
    if hosts.count() > 1 or not leaves or len(leaves[0].sharding.device_set) == 1:
        return jax.block_until_ready(tree)
    over = threading.Event()

    def wait() -> None:
        with contextlib.suppress(Exception):  # The caller's thread meets it again.
            jax.block_until_ready(tree)
        over.set()

    threading.Thread(target=wait, daemon=True).start()
    cause = None
    while not (cause or over.wait(_SECONDS_BETWEEN_LOOKS)):
        cause = _failure(leaves[0])
    if not (cause := cause or _failure(leaves[0])):
        return jax.block_until_ready(tree)
    for _ in range(_LOOKS_AFTER_A_FAILURE):
        for rescue in rescuers:
            rescue()
        if _have_ended(leaves[0]):
            break
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    device, error = cause
    if memory.is_out_of_memory(error) and _have_ended(leaves[0]):
        raise error  # A sweep goes on with smaller stacks.
    failure = DeviceError(f"Device {device} failed: {str(error).strip().splitlines()[-1]}")
    failure.stuck = not _have_ended(leaves[0])
    raise failure from error


def _have_ended(array: jax.Array) -> bool:
    return all(shard.data.is_ready() for shard in array.addressable_shards)


def _failure(array: Any) -> tuple[jax.Device, Exception] | None:
    """Returns the first device that has failed, and why."""
    for shard in array.addressable_shards:
        try:
            if shard.data.is_ready():
                shard.data.block_until_ready()
        except jax.errors.JaxRuntimeError as error:
            return shard.device, error
    return None
