"""One contender in a process of its own, so that no library's settings reach another.

It answers each line on standard input with the seconds that one timing took, and its peak memory so far.
"""

import importlib
import resource
import sys
import time
from collections.abc import Callable

from benchmarks.steps.shapes import SHAPES, STACKS

CEILING_SIZE = 4096


def _hardware() -> str:
    import jax

    from harjax.hardware.machine import cores

    devices = jax.devices()
    return f"JAX {jax.__version__} on {len(devices)} x {devices[0].device_kind}, {cores()} cores"


def _large_product() -> Callable[[], object]:
    import jax

    from harjax.hardware import compiler

    # With the kernels that harjax chooses for large products, which are the faster.
    options = compiler.options((jax.devices()[0],), CEILING_SIZE**2)
    matrix = jax.numpy.ones((CEILING_SIZE, CEILING_SIZE))
    product = jax.jit(jax.numpy.matmul, compiler_options=options)
    return lambda: product(matrix, matrix).block_until_ready()


def _peak_bytes(library: str) -> int:
    """The most that the accelerator has held, or else the whole process."""
    if library == "pytorch":
        import torch

        on_device = torch.cuda.max_memory_allocated() if torch.cuda.is_available() else 0
    else:
        import jax

        on_device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    return on_device or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main(library: str, shape: str) -> None:
    if library == "machine":
        print(_hardware())
        return
    if library == "ceiling":
        work = _large_product()
    else:
        library, _, dtype = library.partition(":")
        prepare = importlib.import_module(f"benchmarks.steps.in_{library}").prepare
        work = prepare((SHAPES | STACKS)[shape], **({"dtype": dtype} if dtype else {}))
    for _ in sys.stdin:
        began = time.perf_counter()
        work()
        print(time.perf_counter() - began, _peak_bytes(library), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
