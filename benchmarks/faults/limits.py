"""python -m benchmarks.faults.limits --source=uci_har.zip

Work in a store with Google's documented limits: a large checkpoint over a slow link, and a pruned sweep. That has one
device, so that every place prunes the same trials, and the emulator has a core of its own.
"""

import argparse
import dataclasses
import math
import os
import statistics
import tempfile
import time
from typing import Any

import numpy as np

import harjax
from benchmarks.faults import stores
from harjax.storage import checkpoints, opening
from harjax.storage.remote.paths import as_path

GRID: dict[str, list[Any]] = {"units": [32, 64], "learning_rate": [3e-4, 1e-3, 4e-3, 1.6e-2]}
SLOW_BYTES_A_SECOND, CHECKPOINT_BYTES = 1e6, 25_000_000


def large_checkpoint(url: str) -> float:
    """Returns the seconds that a checkpoint takes to arrive, having read it back."""
    small = opening.find(as_path("pretrained"))
    noise = np.random.default_rng(0).integers(256, size=CHECKPOINT_BYTES, dtype=np.uint8)
    large = dataclasses.replace(small, arrays=small.arrays | {"noise": noise})
    began = time.perf_counter()
    checkpoints.save(as_path(url), large)
    seconds = time.perf_counter() - began
    assert opening.find(as_path(url)).identity == large.identity
    return seconds


def sweep_seconds(config: harjax.Config, workdir: str) -> tuple[float, int]:
    """Returns a pruned sweep's seconds, and how many of its trials were pruned."""
    began = time.perf_counter()
    result = harjax.sweep(config, GRID, workdir, prune=True)
    return time.perf_counter() - began, result["trials"]["pruned"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    config = harjax.Config(dataset="uci_har", source=arguments.source, model="blstm", devices=1)
    with stores.emulated("gs") as store, tempfile.TemporaryDirectory() as disk:
        os.environ.update(store.environment())
        sweep_seconds(config, f"{disk}/compiling")
        places = {
            "disk": (disk, math.inf),
            "store": (store.url, math.inf),
            "store at 1 MB/s": (store.url, SLOW_BYTES_A_SECOND),
        }
        seconds: dict[str, list[float]] = {name: [] for name in places}
        for repeat in range(arguments.repeats):
            for number, (name, (root, store.bytes_a_second)) in enumerate(places.items()):
                taken, pruned = sweep_seconds(config, f"{root}/sweep-{repeat}-{number}")
                seconds[name].append(taken)
                print(f"{name}: {taken:.1f} s, {pruned} pruned", flush=True)
        for name, own in seconds.items():
            ratio = statistics.median(own) / statistics.median(seconds["disk"])
            print(f"Median, {name}: {statistics.median(own):.1f} s, {ratio:.2f} times the disk's")
        store.bytes_a_second = SLOW_BYTES_A_SECOND
        print(f"A checkpoint of 25 MB at 1 MB/s: {large_checkpoint(f'{store.url}/large'):.1f} s")
        print(f"{store.injected.total():,} requests, of which {store.injected['throttled']} got a 429")


if __name__ == "__main__":
    main()
