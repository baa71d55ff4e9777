"""Times whole optimiser steps and prints a Markdown table. It uses an accelerator if there is one.

Contenders take turns, round after round, so that drift in the machine's speed hits all alike. Times are
medians over the rounds, and ratios are medians of each round's. Compile time is the first call less a
later one, with no cache.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.steps.shapes import SHAPES
from benchmarks.steps.worker import CEILING_SIZE
from benchmarks.vectors import parse_with_avx2

_KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 36)}
CONTENDERS = {
    "harjax": ("harjax", {}),
    "PyTorch": ("pytorch", {}),
    "PyTorch, malloc tuned": ("pytorch", _KEEP_FREED_MEMORY),
    "Flax": ("flax", {}),
    "bfloat16": ("harjax:bfloat16", {}),
}
_WORKER = [sys.executable, "-m", "benchmarks.steps.worker"]


class Timing(NamedTuple):
    seconds: float
    peak_bytes: float


@contextlib.contextmanager
def worker(library: str, environment: dict[str, str], shape: str) -> Iterator[Callable[[], Timing]]:
    """Starts a contender, and yields a function that times it once."""
    shared = {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*_WORKER, library, shape], stdin=pipe, stdout=pipe, text=True, env=os.environ | shared | environment
    ) as process:

        def timing() -> Timing:
            assert process.stdin and process.stdout
            time.sleep(0.1)  # Lets the last contender's threads stop spinning.
            print(file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{library} failed. `--against` with no names times harjax alone.")
            return Timing(*map(float, answer.split()))

        yield timing


def _stolen_seconds() -> float:
    """Returns the time, a core, that a virtual machine's host has given to its other guests."""
    return getattr(psutil.cpu_times(), "steal", 0) / (psutil.cpu_count() or 1)


def measure(name: str, contenders: list[str], rounds: int, ceiling: Callable[[], Timing]) -> str:
    """Returns one shape's row."""
    shape = SHAPES[name]
    with contextlib.ExitStack() as running:
        timers, first = {}, {}
        for title in contenders:
            if title != "Flax" or shape.model == "blstm":
                timers[title] = running.enter_context(worker(*CONTENDERS[title], name))
                first[title] = timers[title]().seconds
        timers["ceiling"] = ceiling
        began, stolen = time.perf_counter(), _stolen_seconds()
        timings = [{title: timer() for title, timer in timers.items()} for _ in range(rounds)]
        stolen = (_stolen_seconds() - stolen) / (time.perf_counter() - began)
    seconds = {title: statistics.median(timing[title].seconds for timing in timings) for title in timers}
    ratios = {
        title: statistics.median(t[title].seconds / t["harjax"].seconds for t in timings) for title in timers
    }
    cells = [f"`{name}`", f"{1e3 * seconds['harjax'] / shape.repeats:.1f}"]
    cells += [
        f"{1e3 * seconds[title] / shape.repeats:.1f} ({ratios[title]:.2f}x)" if title in timers else ""
        for title in contenders[1:]
    ]
    product, flops = 2 * CEILING_SIZE**3, shape.flops()
    share = (flops or 0) * shape.repeats / product * ratios["ceiling"]
    cells.append(f"{share:.0%} of {product / seconds['ceiling'] / 1e9:.0f} GFLOP/s" if flops else "")
    cells.append(" / ".join(f"{first[t] - seconds[t]:.1f}" for t in ("harjax", "Flax") if t in first))
    cells.append(
        " / ".join(f"{timings[-1][t].peak_bytes / 1e9:.2f}" for t in ("harjax", "PyTorch") if t in first)
    )
    return f"| {' | '.join(cells)} | {stolen:.0%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--against", nargs="*", choices=list(CONTENDERS)[1:], default=list(CONTENDERS)[1:-1])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--profile", type=Path, help="time nothing, and write harjax's traces to this folder")
    arguments = parse_with_avx2(parser)
    if arguments.profile:
        from benchmarks.steps.in_harjax import stack_for

        for name in arguments.shapes:
            stack_for(SHAPES[name]).profile(arguments.profile / name)
        return
    subprocess.run([*_WORKER, "machine", ""], check=True)
    contenders = ["harjax", *arguments.against]
    header = ["Shape", *(f"{title}, ms" for title in contenders), "Share of ceiling"]
    header += ["Compile: harjax / Flax, s", "Peak: harjax / PyTorch, GB", "Stolen"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    with worker("ceiling", _KEEP_FREED_MEMORY, "") as ceiling:
        ceiling()
        for name in arguments.shapes:
            print(measure(name, contenders, arguments.rounds, ceiling), flush=True)


if __name__ == "__main__":
    main()
