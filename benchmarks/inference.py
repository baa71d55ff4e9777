"""One window through `mblstm`, and a simulated 24-hour recording from file to timeline."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import harjax
from benchmarks.processes import run_python
from datasets_builders.signals.channels import channel_names

RATE_HZ = 50


def briefly_trained(workdir: Path, model: str, window: int, sensors: list[str]) -> Path:
    """Returns a checkpoint of the right shapes. Its weights do not affect its speed."""
    channels, rows = channel_names(sensors), np.arange(384)
    signal = np.random.default_rng(0).normal(size=(len(rows), window, len(channels)))
    signal[..., 2] += 9.81
    data = harjax.from_arrays(signal, rows % 7, rows % 5, rate_hz=RATE_HZ, channels=channels)
    harjax.train(harjax.Config(model=model, epochs=1), workdir, data=data)
    return workdir


def one_window(scratch: Path) -> None:
    """From a NumPy array to probabilities in NumPy, through the public API."""
    model = harjax.load(briefly_trained(scratch / "mblstm", "mblstm", 250, ["acc"]))
    window, timings = np.random.default_rng(0).standard_normal((1, 250, 3), np.float32), []
    for _ in range(2000):
        began = time.perf_counter()
        model.probabilities(window)
        timings.append(1e3 * (time.perf_counter() - began))
    print(
        "One window through mblstm: median {:.2f} ms, 99th percentile {:.2f} ms".format(
            *np.percentile(timings[1:], [50, 99])
        )
    )


def one_day(scratch: Path) -> None:
    """The whole command with the default model in UCI-HAR's shape, so body acceleration is derived."""
    checkpoint = briefly_trained(scratch / "default", "conv_blstm", 128, ["acc", "body_acc", "gyro"])
    samples = 24 * 3600 * RATE_HZ
    signal = np.random.default_rng(0).standard_normal((samples, 6), np.float32)
    signal[:, 2] += 9.81
    table = pl.DataFrame(signal, schema=channel_names(["acc", "gyro"]), orient="row")
    table.with_columns(time=np.arange(samples) / RATE_HZ).write_csv(scratch / "day.csv", float_precision=5)
    flags = [
        "predict",
        f"--checkpoint={checkpoint}",
        f"--source={scratch / 'day.csv'}",
        f"--output={scratch / 'timeline.csv'}",
        "--smooth_s=30",
    ]
    cold = "import os; os.environ['JAX_ENABLE_COMPILATION_CACHE'] = 'false'"
    seconds, peak = run_python(f"{cold}; from harjax.cli.main import main; assert main({flags!r}) == 0")
    print(
        f"24 hours from file to timeline and plot, compiling included: {seconds:.1f} s, {peak / 1e9:.2f} GB"
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        one_window(Path(scratch))
        one_day(Path(scratch))


if __name__ == "__main__":
    main()
