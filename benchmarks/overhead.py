"""Where a default UCI-HAR run's time goes, with its data prepared and its compilations cached. Linux only."""

import argparse
import collections
import contextlib
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import psutil

from benchmarks.processes import run_python


def timed_run(flags: list[str]) -> None:
    """Runs `harjax train` in this process, with a clock on each kind of work."""
    from harjax.cli.main import main
    from harjax.storage import checkpoints
    from harjax.training import run
    from harjax.training.stack import Stack

    launched, first_step = psutil.Process().create_time(), []
    seconds: dict[str, float] = collections.defaultdict(float)

    def clocked(title: str, function: Callable) -> Callable:
        def wrapper(*arguments: Any) -> Any:
            began = time.perf_counter()
            answer = function(*arguments)
            seconds[title] += time.perf_counter() - began
            return answer

        return wrapper

    def train_epoch(stack: Stack, original: Callable = Stack.train_epoch) -> Iterator:
        for output in original(stack):
            first_step.append(time.time() - launched)
            yield output

    parts = {
        "validation and test": (Stack, "predict"),
        "logging": (run.Run, "record_epoch"),
        "checkpoints": (checkpoints, "save"),
    }
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(Stack, "train_epoch", train_epoch))
        for title, (owner, name) in parts.items():
            patches.enter_context(mock.patch.object(owner, name, clocked(title, getattr(owner, name))))
        assert main(["train", *flags]) == 0
    total = time.time() - launched
    shares = ", ".join(f"{title} {own / total:.1%}" for title, own in seconds.items())
    print(f"{total:.1f} s in all. The first step ends {first_step[0]:.1f} s after launch.", file=sys.stderr)
    print(f"Around the steps: {sum(seconds.values()) / total:.1%} ({shares})", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    source = parser.parse_args().source
    flags = ["--dataset=uci_har", *([f"--source={source}"] if source else [])]
    with tempfile.TemporaryDirectory() as folder:
        run_python(
            f"from harjax.cli.main import main; main({['train', *flags, '--epochs=1', f'--workdir={folder}/warm']!r})"
        )
        run_python(
            f"from benchmarks.overhead import timed_run; timed_run({[*flags, f'--workdir={folder}/timed']!r})"
        )


if __name__ == "__main__":
    main()
