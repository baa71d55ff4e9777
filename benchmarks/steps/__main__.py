"""Times whole optimiser steps and prints a Markdown table.

Contenders take turns, round after round, so that drift in the machine's speed hits all alike. Each
figure is the median over the rounds. Compile time is the first call less a later one, with no cache.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

from benchmarks.steps.shapes import SHAPES
from benchmarks.steps.worker import CEILING_SIZE

_KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 36)}
CONTENDERS = {
    "harjax": ("harjax", {}),
    "PyTorch": ("pytorch", {}),
    "PyTorch, malloc tuned": ("pytorch", _KEEP_FREED_MEMORY),
    "Flax": ("flax", {}),
}


@contextlib.contextmanager
def worker(library: str, shape: str, environment: dict[str, str]) -> Iterator[Callable[[], float]]:
    """Starts a contender, and yields a function that times it once."""
    shared = {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    command = [sys.executable, "-m", "benchmarks.steps.worker", library, shape]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | shared | environment,
    ) as process:

        def timing() -> float:
            assert process.stdin and process.stdout
            time.sleep(0.1)  # Lets the last contender's threads stop spinning.
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield timing


def measure(name: str, contenders: list[str], rounds: int, ceiling: Callable[[], float]) -> str:
    """Returns one shape's row."""
    shape = SHAPES[name]
    with contextlib.ExitStack() as running:
        timers, first = {}, {}
        for title in contenders:
            if title != "Flax" or shape.model == "blstm":
                timers[title] = running.enter_context(
                    worker(CONTENDERS[title][0], name, CONTENDERS[title][1])
                )
                first[title] = timers[title]()
        timers["ceiling"] = ceiling
        timings = [{title: timer() for title, timer in timers.items()} for _ in range(rounds)]
    seconds = {title: statistics.median(timing[title] for timing in timings) for title in timers}
    step_s, peak = seconds["harjax"] / shape.repeats, 2 * CEILING_SIZE**3 / seconds["ceiling"]
    cells = [f"`{name}`", f"{1e3 * step_s:.1f}"]
    for title in contenders[1:]:
        ratio = seconds.get(title, 0) / seconds["harjax"]
        cells.append(f"{1e3 * step_s * ratio:.1f} ({ratio:.2f}x)" if ratio else "")
    cells.append(
        f"{flops / step_s / peak:.0%} of {peak / 1e9:.0f} GFLOP/s" if (flops := shape.flops()) else ""
    )
    cells.append(" / ".join(f"{first[t] - seconds[t]:.1f}" for t in ("harjax", "Flax") if t in first))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--against", nargs="*", choices=list(CONTENDERS)[1:], default=list(CONTENDERS)[1:])
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    contenders = ["harjax", *arguments.against]
    header = [
        "Shape",
        *(f"{title}, ms" for title in contenders),
        "Share of ceiling",
        "Compile: harjax / Flax, s",
    ]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    with worker("ceiling", "", _KEEP_FREED_MEMORY) as ceiling:
        ceiling()
        for name in arguments.shapes:
            print(measure(name, contenders, arguments.rounds, ceiling), flush=True)


if __name__ == "__main__":
    main()
