"""Kernels in C++ for a CPU, called through `jax.ffi`."""

import functools
import logging

from harjax.kernels.cpu import library

log = logging.getLogger(__name__)

# Windows lie along the vectors, so with fewer than this most of the work is wasted, and the scan is faster.
LEAST_BATCH = 4


@functools.cache
def kernel() -> str:
    """Returns `cpp` if the kernels can be built on this machine. Otherwise warns, once, and returns `scan`."""
    try:
        library.load()
    except library.BuildError as error:
        log.warning("The slower scan runs in place of the CPU kernel: %s.", error)
        return "scan"
    return "cpp"
