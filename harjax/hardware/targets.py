"""Chips that can be compiled for without having one. Nothing here opens a connection."""

import importlib.util
import os
from typing import NamedTuple

import jax
from jax.experimental import topologies

from harjax.errors import InputError


class Gpu(NamedTuple):
    """What XLA's compiler asks of an NVIDIA chip. A `capability` of 89 is what NVIDIA writes as 8.9."""

    name: str
    capability: int
    multiprocessors: int
    cores_each: int
    shared_kib: int
    l2_mib: int
    clock_ghz: float
    bytes_a_second: float
    memory_bytes: int
    threads_each: int = 2048

    @property
    def shared_bytes_a_block(self) -> int:
        """From Ampere on, the system keeps 1 KiB of each block's."""
        return (self.shared_kib - (self.capability >= 80)) << 10


class Tpu(NamedTuple):
    """A TPU's names in libtpu."""

    topology: str
    accelerator_type: str
    memory_bytes: int


TARGETS: dict[str, Gpu | Tpu] = {
    "t4": Gpu("Tesla T4", 75, 40, 64, 64, 4, 1.59, 0.32e12, 15 << 30, threads_each=1024),
    "l4": Gpu("NVIDIA L4", 89, 58, 128, 100, 48, 2.04, 0.3e12, 22 << 30, threads_each=1536),
    "a100": Gpu("NVIDIA A100-SXM4-80GB", 80, 108, 64, 164, 40, 1.41, 2.039e12, 85 * 10**9),
    "h100": Gpu("NVIDIA H100 80GB HBM3", 90, 132, 128, 228, 50, 1.98, 3.352e12, 85 * 10**9),
    "b200": Gpu("NVIDIA B200", 100, 148, 128, 228, 126, 1.965, 7.7e12, 178 << 30),
    "tpu-v5e": Tpu("v5e", "v5litepod", 16 << 30),
    "tpu-v6e": Tpu("v6e", "v6e", 32 << 30),
}
# Unless told otherwise, JAX takes this share of a GPU's memory.
_GPU_SHARE = 0.75
_TPU_SLICES = {4: "2x2", 8: "2x4", 16: "4x4", 32: "4x8", 64: "8x8", 128: "8x16", 256: "16x16"}
# The modules that each extra installs.
_EXTRAS = {
    "cuda13": ("jax_cuda13_plugin", "jax_triton"),
    "cuda": ("jax_cuda12_plugin", "jax_triton"),
    "tpu": ("libtpu",),
}


def usable_bytes(target: str) -> int:
    """Returns the memory that JAX has on one chip."""
    chip = TARGETS[target]
    return int(_GPU_SHARE * chip.memory_bytes) if isinstance(chip, Gpu) else chip.memory_bytes


def devices(target: str, count: int) -> list[jax.Device]:
    """Returns devices that compile and cannot execute. It keeps this process's own work on the CPU."""
    chip = TARGETS[target]
    extras = ("cuda13", "cuda") if isinstance(chip, Gpu) else ("tpu",)
    if not any(all(map(importlib.util.find_spec, _EXTRAS[extra])) for extra in extras):
        raise InputError(
            f"Compiling for {target} needs its compiler. In a clone, run: pip install '.[{extras[0]}]'"
        )
    if count > max(_TPU_SLICES):
        raise InputError(f"--devices must be at most {max(_TPU_SLICES)} for a target, not {count}.")
    jax.config.update("jax_platforms", "cpu")
    return (_gpus(chip, count) if isinstance(chip, Gpu) else _tpus(chip, count))[:count]


def _tpus(chip: Tpu, count: int) -> list[jax.Device]:
    size = min(size for size in _TPU_SLICES if size >= count)
    # Without these, libtpu asks a cloud's metadata server what it is running on.
    os.environ.update(
        TPU_SKIP_MDS_QUERY="1",
        TPU_ACCELERATOR_TYPE=f"{chip.accelerator_type}-4",
        TPU_WORKER_HOSTNAMES="localhost",
    )
    os.environ.setdefault("ALLOW_MULTIPLE_LIBTPU_LOAD", "1")  # It takes no chip, so it needs no lock on one.
    os.environ.setdefault("TPU_LOG_DIR", "disabled")
    return topologies.get_topology_desc(f"{chip.topology}:{_TPU_SLICES[size]}", "tpu").devices


def _gpus(chip: Gpu, count: int) -> list[jax.Device]:
    jax.devices()  # Loads the plugin.
    description = f"""
        platform_name: "CUDA"
        device_description_str: "{chip.name}"
        dnn_version_info {{ major: 9 minor: 8 }}
        runtime_version {{ major: 12 minor: 9 }}
        gpu_device_info {{
            threads_per_block_limit: 1024
            threads_per_warp: 32
            threads_per_core_limit: {chip.threads_each}
            shared_memory_per_block: 49152
            shared_memory_per_block_optin: {chip.shared_bytes_a_block}
            shared_memory_per_core: {chip.shared_kib << 10}
            registers_per_core_limit: 65536
            registers_per_block_limit: 65536
            block_dim_limit_x: 2147483647
            block_dim_limit_y: 65535
            block_dim_limit_z: 65535
            core_count: {chip.multiprocessors}
            fpus_per_core: {chip.cores_each}
            l2_cache_size: {chip.l2_mib << 20}
            clock_rate_ghz: {chip.clock_ghz}
            memory_bandwidth: {int(chip.bytes_a_second)}
            device_memory_size: {chip.memory_bytes}
            cuda_compute_capability {{ major: {chip.capability // 10} minor: {chip.capability % 10} }}
        }}
    """
    return topologies.get_topology_desc(
        platform="cuda", topology=f"1x1x{count}", target_config=description
    ).devices
