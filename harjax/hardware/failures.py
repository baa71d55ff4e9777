"""Waits for devices that work together, and notices when one has failed. The others would wait for it for ever."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax

from harjax.hardware import hosts, memory

Tree = TypeVar("Tree")

_POLL_SECONDS = 0.5
_RESCUE_ATTEMPTS = 7
# Functions that free a device that is waiting for another. The C++ sums add one.
rescuers: list[Callable[[], None]] = []


class DeviceError(jax.errors.JaxRuntimeError):
    """A device failed in the middle of its work. If others are `stuck` waiting for it, JAX cannot exit normally."""

    stuck = False


def finished(tree: Tree) -> Tree:
    """As `jax.block_until_ready`, for the results of one program."""
    leaves = jax.tree.leaves(tree)
    if hosts.count() > 1 or not leaves or len(leaves[0].sharding.device_set) == 1:
        return jax.block_until_ready(tree)
    shards = leaves[0].addressable_shards
    waiter = threading.Thread(target=_wait, args=[tree], daemon=True)
    waiter.start()
    waiting = True
    while waiting:
        waiter.join(_POLL_SECONDS)
        waiting = waiter.is_alive()
        for shard in shards:
            try:
                if shard.data.is_ready():
                    shard.data.block_until_ready()
            except jax.errors.JaxRuntimeError as error:
                failure = DeviceError(f"Device {shard.device} failed: {str(error).strip().splitlines()[-1]}")
                failure.stuck = not _rescue(shards)
                if memory.is_out_of_memory(error) and not failure.stuck:
                    raise  # A sweep goes on with smaller stacks.
                raise failure from error
    return jax.block_until_ready(tree)


def _wait(tree: Any) -> None:
    with contextlib.suppress(Exception):  # The caller's thread gets the same error.
        jax.block_until_ready(tree)


def _rescue(shards: Sequence[Any]) -> bool:
    """Tries to free the devices that wait for a failed one, and says whether all have stopped."""
    for _ in range(_RESCUE_ATTEMPTS):
        for rescue in rescuers:
            rescue()
        if all(shard.data.is_ready() for shard in shards):
            return True
        time.sleep(_POLL_SECONDS)
    return False
