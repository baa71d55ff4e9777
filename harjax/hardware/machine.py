"""Starts JAX, and finds the devices and cores that this process may use."""

import contextlib
import logging
import math
import os
from collections.abc import Iterator

import jax

from harjax.config.folders import cache_folder
from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.hardware import cgroups, hosts, joining, slurm

log = logging.getLogger(__name__)


def start(settings: RuntimeSettings) -> list[jax.Device]:
    """Starts JAX with a compilation cache and one CPU device a core, and returns the devices to use.

    Whatever the user has already set, in JAX's config or the environment, is left as it is.
    """
    use_compilation_cache()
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
    joining.join(settings)
    try:
        jax.default_backend()
    except AssertionError as error:  # All that JAX says when it is told to use a GPU that is not there.
        raise InputError(
            f"JAX_PLATFORMS is {jax.config.values['jax_platforms']}, and this machine has no such device. Unset it."
        ) from error
    if too_late and jax.default_backend() == "cpu" and jax.device_count() < cores():
        log.warning(
            "JAX was already running on one CPU device. Set JAX_NUM_CPU_DEVICES=%d for speed.", cores()
        )
    return devices(settings)


def devices(settings: RuntimeSettings) -> list[jax.Device]:
    """Returns the devices to use, once JAX has been started."""
    if hosts.count() > 1:
        return jax.devices()
    local = jax.local_devices()
    if (settings.devices or 0) > len(local):
        raise InputError(f"--devices={settings.devices}, but JAX has {len(local)}. Lower it or leave it out.")
    return local[: settings.devices]


@contextlib.contextmanager
def in_float32() -> Iterator[None]:
    """Switches off JAX's 64-bit mode in this thread, since the kernels and the checkpoints are 32-bit."""
    with jax.enable_x64(False):
        yield


def use_compilation_cache() -> None:
    """Keeps compiled programs under the user's cache folder, unless JAX has been told another place."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_folder() / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def cores() -> int:
    """Counts the cores that this process may use, within any container's quota and Slurm's allocation."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([count, *map(math.ceil, cgroups.cpu_quotas()), *slurm.core_limits()])
