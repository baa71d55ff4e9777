"""How an epoch's time grows with the windows and their length, and what a second core and rematerialising give.

The network is the 1 x 32 BLSTM, on noise. Linux only.
"""

import argparse
import contextlib
import dataclasses
import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.processes import run_python
from benchmarks.steps.__main__ import worker
from benchmarks.steps.shapes import SHAPES

# About as many windows as UCI-HAR trains on.
USUAL = dataclasses.replace(SHAPES["uci_small"], repeats=93)


def growth(rounds: int) -> None:
    """Times whole epochs in turn."""
    from benchmarks.steps.in_harjax import stack_for

    long = dataclasses.replace(USUAL, steps=10 * USUAL.steps)
    stacks = {
        "the usual epoch": stack_for(USUAL),
        "ten times the windows": stack_for(dataclasses.replace(USUAL, repeats=10 * USUAL.repeats)),
        "ten times the length": stack_for(long),
        "ten times the length, rematerialised": stack_for(long, rematerialize=True),
    }
    seconds: dict[str, list[float]] = {title: [] for title in stacks}
    for stack in stacks.values():
        next(stack.train_epoch())
    for _ in range(rounds):
        for title, stack in stacks.items():
            began = time.perf_counter()
            for _ in stack.train_epoch():
                pass
            seconds[title].append(time.perf_counter() - began)
    usual = statistics.median(seconds["the usual epoch"])
    for title, own in seconds.items():
        print(f"{title}: {statistics.median(own):.2f} s ({statistics.median(own) / usual:.1f}x)", flush=True)


def one_long_step(rematerialize: bool) -> None:
    from benchmarks.steps.in_harjax import stack_for

    next(
        stack_for(
            dataclasses.replace(USUAL, steps=100 * USUAL.steps, repeats=1), rematerialize=rematerialize
        ).train_epoch()
    )


def memory() -> None:
    for rematerialize in (False, True):
        _, peak = run_python(f"from benchmarks.scaling import one_long_step; one_long_step({rematerialize})")
        print(
            f"Peak memory at a hundred times the length, rematerialize={rematerialize}: {peak / 1e9:.2f} GB",
            flush=True,
        )


def second_core(rounds: int) -> None:
    """Times the steps of two trials side by side, against one after the other on one core.

    Two processes that share nothing show how much the machine itself gains from its second core.
    """
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.ExitStack() as running, ThreadPoolExecutor(2) as threads:
        timers = []
        for own, shape in ((cores[:1], "uci_small"), (cores[1:2], "uci_small"), (cores[:2], "two_trials")):
            os.sched_setaffinity(0, own)
            timers.append(running.enter_context(worker("harjax", {}, shape)))
            timers[-1]()
        os.sched_setaffinity(0, cores)
        devices, processes = [], []
        for _ in range(5 * rounds):
            in_turn = 2 * timers[0]().seconds
            devices.append(in_turn / timers[2]().seconds)
            processes.append(in_turn / max(threads.map(lambda timer: timer().seconds, timers[:2])))
    for title, ratios in (("on two devices", devices), ("in two pinned processes", processes)):
        print(f"Two trials {title} against one core: {statistics.median(ratios):.2f}x", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    second_core(rounds)
    memory()
    growth(rounds)


if __name__ == "__main__":
    main()
