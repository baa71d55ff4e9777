"""Sets the process up for speed, and finds how many cores and how much memory it may use."""

import ctypes
import logging
import math
import os
import platform
from pathlib import Path

import jax
import psutil

from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.training import hosts

log = logging.getLogger(__name__)

_CGROUP = Path("/sys/fs/cgroup")
_TOLERATED_GROWTH = 1.1
# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_MAX = -1, -2, -4
_THREAD_HEAP_BYTES = 64 << 20


def start(settings: RuntimeSettings) -> list[jax.Device]:
    """Starts JAX with a compilation cache and one CPU device a core, and returns the devices to use.

    Whatever the user has already set, in JAX's config or the environment, is left as it is.
    """
    use_compilation_cache()
    _keep_freed_memory()
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in os.getenv(
        "XLA_FLAGS", ""
    )
    too_late = False
    if not chosen:
        try:
            # The count is fixed for the life of the process, and a later run may want every core.
            least = 0 if settings.devices and (settings.multihost or settings.coordinator) else cores()
            jax.config.update("jax_num_cpu_devices", max(least, settings.devices or 0))
        except RuntimeError:
            too_late = True
    hosts.join(settings)
    devices = jax.devices()
    if too_late and devices[0].platform == "cpu" and len(devices) < cores():
        log.warning(
            "JAX was already running on one CPU device. Set JAX_NUM_CPU_DEVICES=%d for speed.", cores()
        )
    if jax.process_count() > 1 or settings.devices is None:
        return devices
    if settings.devices > len(devices):
        raise InputError(
            f"--devices={settings.devices}, but JAX has {len(devices)}. Lower it or leave it out."
        )
    return devices[: settings.devices]


def use_compilation_cache() -> None:
    """Keeps compiled programs under the user's cache folder, unless JAX has been told another place."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache")
        jax.config.update("jax_compilation_cache_dir", str(home / "harjax" / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def cores() -> int:
    """Counts the cores that this process may use, within any container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _cgroup_numbers("cpu.max")
    return min(count, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else count


def memory_bytes(settings: RuntimeSettings) -> int:
    """Returns the memory of one accelerator, or else of the host, which all CPU devices share."""
    if settings.memory_gb is not None:
        return int(settings.memory_gb * 1e9)
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    slurm = (
        [int(os.environ["SLURM_MEM_PER_NODE"]) << 20] if os.getenv("SLURM_MEM_PER_NODE", "0") != "0" else []
    )
    return min([psutil.virtual_memory().total, *_cgroup_numbers("memory.max"), *slurm])


def _cgroup_numbers(name: str) -> list[int]:
    try:
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):  # No such controller, or the word "max".
        return []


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


def _keep_freed_memory() -> None:
    """Stops glibc handing XLA's buffers back to the kernel, to fault them in again next call.

    A block too large for a thread's heap is still handed back. One arena for all threads would keep it,
    but XLA allocates at every turn of a loop, and the cores would queue for that arena's lock.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        libc.mallopt(_M_TOP_PAD, _THREAD_HEAP_BYTES)
