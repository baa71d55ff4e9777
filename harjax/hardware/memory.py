"""How much memory there is, and how the allocator treats what is freed."""

import ctypes
import os
import platform
import re

import jax
import psutil

from harjax.config.runtime import RuntimeSettings
from harjax.hardware import cgroups, hosts, slurm

_TOLERATED_GROWTH = 1.1
# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_MAX = -1, -2, -4
_THREAD_HEAP_BYTES = 64 << 20


def available_bytes(settings: RuntimeSettings) -> int:
    """Returns the memory of one accelerator, or else of the host, which all CPU devices share."""
    if settings.memory_gb is not None:
        return int(settings.memory_gb * 1e9)
    return of_device(jax.local_devices()[0])


def of_device(device: jax.Device) -> int:
    """Returns what JAX may take of an accelerator's memory, or else the host's."""
    return _accelerator_bytes(device) or host_bytes()


def _accelerator_bytes(device: jax.Device) -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")


def host_bytes() -> int:
    """Returns the host's memory, or as much of it as a container or Slurm allows."""
    return min([psutil.virtual_memory().total, *cgroups.memory_limits(), *slurm.memory_limits()])


def for_data(device_bytes: int) -> int:
    """Returns the memory that decides whether data is streamed. Data for an accelerator must fit the host's too.

    Hosts that share a run must decide alike, so they all use the smallest.
    """
    if _accelerator_bytes(jax.local_devices()[0]):
        device_bytes = min(device_bytes, host_bytes())
    return hosts.smallest(device_bytes)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error is the host's or a device's refusal to allocate."""
    if isinstance(error, jax.errors.JaxRuntimeError | ValueError):
        # TensorStore calls a full disk RESOURCE_EXHAUSTED too, but adds the system's error code.
        return "os_error_code" not in str(error) and bool(
            re.search("RESOURCE_EXHAUSTED|Out of memory", str(error))
        )
    return isinstance(error, MemoryError)


class FreedMemory:
    """Returns freed memory to the system once it is too fragmented for XLA's buffers.

    Compiling fragments it, and so does a small allocation within a freed buffer. With `keep_freed_memory`
    alone, the process would therefore keep growing.
    """

    def __init__(self) -> None:
        self._usual_bytes: int | None = None

    def release(self) -> None:
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)
        self._usual_bytes = None

    def release_if_grown(self) -> None:
        """Releases memory if the process has grown by a tenth. Call it after each run of the same program."""
        resident = psutil.Process().memory_info().rss
        if self._usual_bytes is None:
            self._usual_bytes = resident
        elif resident > _TOLERATED_GROWTH * self._usual_bytes:
            self.release()


def keep_freed_memory() -> None:
    """Makes glibc keep XLA's freed buffers, which saves page faults at every step. It affects the whole process.

    A block too large for a thread's heap is still handed back. One arena for all threads would keep it,
    but XLA allocates at every turn of a loop, and the cores would queue for that arena's lock.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        libc.mallopt(_M_TOP_PAD, _THREAD_HEAP_BYTES)
