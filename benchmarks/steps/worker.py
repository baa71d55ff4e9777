"""One contender in a process of its own, so that no library's settings reach another.

It answers each line on standard input with the seconds that one timing took.
"""

import importlib
import sys
import time
from collections.abc import Callable

from benchmarks.steps.shapes import SHAPES

CEILING_SIZE = 2048


def _large_product() -> Callable[[], object]:
    import jax

    matrix = jax.numpy.ones((CEILING_SIZE, CEILING_SIZE))
    return lambda: (matrix @ matrix).block_until_ready()


def main(library: str, shape: str) -> None:
    if library == "ceiling":
        work = _large_product()
    else:
        work = importlib.import_module(f"benchmarks.steps.in_{library}").prepare(SHAPES[shape])
    for _ in sys.stdin:
        began = time.perf_counter()
        work()
        print(time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
