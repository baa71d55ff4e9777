"""How much memory there is, and how the allocator treats what is freed."""

import ctypes
import os
import platform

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
    """Returns the memory by which data is judged large. On its way to an accelerator it passes through the host's.

    Hosts that share a run must all stream or all not, so they go by the smallest.
    """
    own = min(device_bytes, host_bytes()) if _accelerator_bytes(jax.local_devices()[0]) else device_bytes
    return own if hosts.count() == 1 else -hosts.largest(-(own >> 12))[0] << 12


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error is the host's or a device's refusal to allocate."""
    from_device = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    from_disk = "os_error_code" in str(error)  # TensorStore calls a full disk RESOURCE_EXHAUSTED too.
    return isinstance(error, MemoryError) or (
        from_device
        and not from_disk
        and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))
    )


class FreedMemory:
    """Hands back the freed memory that XLA's buffers cannot use again.

    Compiling leaves it in small pieces. And once a small block lands in a freed buffer, the next call
    needs a new one, so a process that never handed any back would grow by a buffer now and then.
    """

    def __init__(self) -> None:
        self._usual_bytes: int | None = None

    def release(self) -> None:
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)
        self._usual_bytes = None

    def release_if_grown(self) -> None:
        """To be called after each of a series of like calls."""
        resident = psutil.Process().memory_info().rss
        if self._usual_bytes is None:
            self._usual_bytes = resident
        elif resident > _TOLERATED_GROWTH * self._usual_bytes:
            self.release()


def keep_freed_memory() -> None:
    """Stops glibc handing XLA's buffers back to the kernel, to fault them in again next call.

    A block too large for a thread's heap is still handed back. One arena for all threads would keep it,
    but XLA allocates at every turn of a loop, and the cores would queue for that arena's lock.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        libc.mallopt(_M_TOP_PAD, _THREAD_HEAP_BYTES)
