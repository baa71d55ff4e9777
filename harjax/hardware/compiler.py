"""The options that programs are compiled with. They change speed, and results only by rounding."""

import functools
import logging
import platform
from typing import Any

import jax

log = logging.getLogger(__name__)

Options = dict[str, Any]

# For any program that computes features. In JAX 0.11, an FFT on the CPU hands its work to the thread pool that it
# runs in and waits, so several at once can take every thread and wait for ever.
SAFE_FFT: Options = {"xla_cpu_multi_thread_eigen": False} if jax.__version_info__[:2] == (0, 11) else {}
jit = functools.partial(jax.jit, compiler_options=SAFE_FFT)

_ON_A_CPU: Options = SAFE_FFT | {
    # Finds more of the arrays in a loop that can be overwritten rather than copied.
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # Uses an array soon after making it, while it is in the cache.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# By default, XLA fills only half of an AVX-512 register.
_ON_X86: Options = {"xla_cpu_prefer_vector_width": 512}
# Leaves products to Eigen, whose x86 kernels are the faster on large ones and the slower on small ones.
_ON_X86_IF_LARGE: Options = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}
_LARGE_PARAMETER_COUNT = 1_000_000
# Each core already has a device, so splitting a kernel among the cores only moves its data between them.
_ON_SEVERAL_DEVICES: Options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# Leaves out sums whose order varies, and chooses kernels by rule where XLA would time them.
_DETERMINISTIC_ON_A_GPU: Options = {"xla_gpu_deterministic_ops": True, "xla_gpu_autotune_level": 0}


@functools.cache
def options(devices: tuple[jax.Device, ...], parameter_count: int, deterministic: bool = False) -> Options:
    """Returns those that suit the devices and the network, less any that this release of XLA does not know."""
    if devices[0].platform != "cpu":
        return _DETERMINISTIC_ON_A_GPU if deterministic and devices[0].platform == "gpu" else {}
    wanted = _ON_A_CPU | (_ON_SEVERAL_DEVICES if len(devices) > 1 else {})
    if platform.machine() == "x86_64":
        wanted |= _ON_X86 | (_ON_X86_IF_LARGE if parameter_count >= _LARGE_PARAMETER_COUNT else {})
    if _accepted(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if _accepted({name: value})}


def _accepted(options: Options) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError as error:
        log.debug("XLA refuses %s: %s", options, error)
        return False
    return True
