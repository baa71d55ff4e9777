"""Training on data larger than memory: speed beside resident data, and peak memory as the data grows tenfold.

The data is noise in SHL's shape, 500 x 20, and the model is `conv_blstm`. The file's pages are dropped
from the kernel's cache every second, so that reads come from the disk as they would if it did not fit.
"""

import argparse
import os
import tempfile
import threading
from pathlib import Path

import numpy as np

import harjax
from benchmarks.processes import run_python
from datasets_builders.schema import Schema
from harjax.storage import opening

SHAPE, CAP_GB, WINDOWS = (500, 20), 1.2, 9_000


def write_noise(path: Path, count: int) -> None:
    block = np.random.default_rng(0).standard_normal((1000, *SHAPE), np.float32).tobytes()
    with path.open("wb") as file:
        for _ in range(count // 1000):
            file.write(block)
        os.fsync(file.fileno())


def train(path: str, workdir: str, memory_gb: float | None, epochs: int) -> None:
    """One run, in a process of its own."""
    signal = np.memmap(
        path, np.float32, "r", shape=(Path(path).stat().st_size // (4 * SHAPE[0] * SHAPE[1]), *SHAPE)
    )
    rows = np.arange(len(signal))
    subject = (rows % 20).astype(str)
    schema = Schema(
        channels=tuple(f"channel_{n}" for n in range(SHAPE[1])),
        classes=("a", "b", "c"),
        rate_hz=100,
        window=SHAPE[0],
        simulated=True,
    )
    windows = harjax.Windows(
        schema=schema,
        signal=signal,
        label=(rows % 3).astype(np.int32),
        subject=subject,
        recording=subject,
        start=rows * SHAPE[0],
        split=np.full(len(rows), "train"),
        fingerprint=path,
    )
    config = harjax.Config(
        model="conv_blstm", epochs=epochs, memory_gb=memory_gb, test_size=1, validation_size=1
    )
    harjax.train(config, workdir, data=windows)


def keep_uncached(path: Path, done: threading.Event) -> None:
    with path.open("rb") as file:
        while not done.wait(1):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Data, GB | `--memory_gb` | Windows a second | Peak memory, GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        # The first run only fills the compilation cache.
        cases = [(WINDOWS, CAP_GB, 1), (WINDOWS, None, 2), (WINDOWS, CAP_GB, 2), (10 * WINDOWS, CAP_GB, 1)]
        for number, (count, cap, epochs) in enumerate(cases):
            path, workdir, done = Path(scratch, str(count)), Path(scratch, f"run{number}"), threading.Event()
            if not path.exists():
                write_noise(path, count)
            threading.Thread(target=keep_uncached, args=(path, done), daemon=True).start()
            _, peak = run_python(
                f"from benchmarks.streaming import train; train({str(path)!r}, {str(workdir)!r}, {cap}, {epochs})"
            )
            done.set()
            speed = opening.find(workdir).histories["conv_blstm"][-1]["windows_per_second"]
            if number:
                print(
                    f"| {path.stat().st_size / 1e9:.2f} | {cap or 'none: resident'} | {speed:.0f} | {peak / 1e9:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
