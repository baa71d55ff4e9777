"""Time and peak memory of reading data, on simulated files in the real layouts.

    python benchmarks/datasets_reading.py [wisdm] [shl] [day] [study] [refusal] [timelines]

Each figure comes from a fresh process and includes its imports. `shl` needs 6 GB of scratch space.
"""

import argparse
import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from datasets_builders.simulation.shl_challenge import write_challenge

_LOAD = "from datasets_builders.prepared import load; count = len(load({!r}, source={!r}, data_dir={!r}))"
_READ = (
    "from datasets_builders.recordings.unlabelled import read_recording;"
    "count = sum(len(stretch.signal) for stretch in read_recording({!r}).stretches)"
)
_COMMAND = (
    "import io, sys; from harjax.cli.main import main; sys.stdout = sys.stderr = io.StringIO();"
    "count = main({!r}); sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__"
)
# The kernel's high-water mark. ru_maxrss would start from the size of the parent process.
_REPORT = (
    "; import json, re; peak = re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read());"
    "print(json.dumps([count, int(peak[1]) * 1024]))"
)


def measure(title: str, code: str, unit: str) -> None:
    """Runs `code`, which sets `count`, and prints one row."""
    began = time.perf_counter()
    result = subprocess.run([sys.executable, "-c", code + _REPORT], stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - began
    count, peak = json.loads(result.stdout)
    print(f"{title:<58}{seconds:7.2f} s{peak / 1e6:7.0f} MB{count:12,} {unit}", flush=True)


def wisdm(scratch: Path) -> None:
    """As many records as WISDM v1.1, from 36 users, with a jittery clock and a tenth of them at 25 Hz."""
    rng = np.random.default_rng(0)
    row = np.arange(1_100_000)
    activities = np.array(["Walking", "Jogging", "Upstairs", "Downstairs", "Sitting", "Standing"])
    step_ns = np.where(row // 5000 % 10, 50e6, 40e6) + rng.normal(0, 1e6, len(row))
    records = pl.DataFrame(
        {
            "user": row * 36 // len(row) + 1,
            "activity": activities[row // 2500 % 6],
            "time": np.cumsum(step_ns).astype(np.int64),
            **{axis: rng.normal(5, 4, len(row)).astype(np.float32) for axis in "xyz"},
        }
    )
    file = scratch / "WISDM_ar_v1.1_raw.txt"
    records.write_csv(file, include_header=False, line_terminator=";\n")
    code = _LOAD.format("wisdm", str(file), str(scratch / "data"))
    measure(f"WISDM, {len(row):,} records: prepare", code, "windows")
    measure(f"WISDM, {len(row):,} records: open again", code, "windows")


def shl(scratch: Path) -> None:
    """One position of the training set at two sizes, the larger past 1 GB when prepared."""
    frames = 280
    write_challenge(scratch / "seed", train=frames, validation=0, test=0, positions=["Hips"])
    for copies in (10, 100):
        source, data_dir = scratch / f"shl_{copies}", scratch / f"data_{copies}"
        (source / "train" / "Hips").mkdir(parents=True)
        for file in (scratch / "seed" / "train" / "Hips").iterdir():
            (source / "train" / "Hips" / file.name).write_bytes(file.read_bytes() * copies)
        time.sleep(2)  # A source younger than this is hashed at every use.
        text_gb = sum(file.stat().st_size for file in source.rglob("*.txt")) / 1e9
        code = _LOAD.format("shl", str(source), str(data_dir))
        measure(f"SHL, {frames * copies:,} frames, {text_gb:.2f} GB of text: prepare", code, "windows")
        split_gb = sum(file.stat().st_size for file in data_dir.rglob("*.array_record*")) / 1e9
        measure(f"SHL, {frames * copies:,} frames, a split of {split_gb:.2f} GB: open again", code, "windows")


def day(scratch: Path) -> None:
    """24 hours of accelerometer and gyroscope at 50 Hz, with time as jittery seconds and as date-times."""
    rng = np.random.default_rng(0)
    samples = 24 * 3600 * 50
    seconds = pl.Series("time", np.arange(samples) / 50 + rng.uniform(0, 0.002, samples))
    sensors = pl.DataFrame(
        {
            f"{sensor}_{axis}": rng.normal(9.8 * (sensor + axis == "accz"), 1, samples)
            for sensor in ("acc", "gyro")
            for axis in "xyz"
        }
    )
    moments = ((seconds + 1.75e9) * 1e6).cast(pl.Int64).cast(pl.Datetime("us"))
    for kind, clock in (("seconds", seconds), ("date-times", moments)):
        file = scratch / "day.csv"
        sensors.with_columns(clock).write_csv(file, float_precision=6)
        title = f"24 h at 50 Hz, {kind}, {file.stat().st_size / 1e6:.0f} MB: read"
        measure(title, _READ.format(str(file)), "samples")


def study(scratch: Path) -> None:
    """Studies of 500 and 5,000 files of 10 s at 50 Hz, with 6 channels, as a folder and as a zip."""
    rng = np.random.default_rng(0)
    channels = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"]
    for files in (500, 5000):
        folder = scratch / f"study_{files}"
        for number in range(files):
            file = folder / f"p{number // 50}" / ("walking", "sitting")[number % 2] / f"{number}.csv"
            file.parent.mkdir(parents=True, exist_ok=True)
            samples = pl.DataFrame(rng.normal([0, 0, 9.8, 0, 0, 0], 1, (500, 6)), schema=channels)
            samples.with_columns(time=np.arange(500) / 50).write_csv(file, float_precision=4)
        for kind, source in (
            ("folder", str(folder)),
            ("zip", shutil.make_archive(str(folder), "zip", folder)),
        ):
            code = _LOAD.format("recordings", source, str(scratch / "data"))
            measure(f"A study of {files:,} files in a {kind}: prepare", code, "windows")


def _write_takes(folder: Path, files: int, *, header: bool) -> None:
    """Writes recordings of 10 to 20 s at 50 Hz."""
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True)
    for number in range(files):
        samples = pl.DataFrame(rng.normal([0, 0, 9.8], 1, (rng.integers(500, 1000), 3)), schema=list("xyz"))
        timed = samples.with_columns(time=np.arange(len(samples)) / 50)
        timed.write_csv(folder / f"{number}.csv", float_precision=4, include_header=header)


def refusal(scratch: Path) -> None:
    """A study of 300 files without a header, which is refused until its columns are named."""
    _write_takes(scratch / "walking", 300, header=False)
    for task, flags in (("refuse", []), ("read", ["--headers=acc_x=1,acc_y=2,acc_z=3,time=4"])):
        code = _COMMAND.format(["inspect", f"--source={scratch}", "--json", *flags])
        measure(f"A study of 300 files without a header: {task}", code, "as its exit status")


def timelines(scratch: Path) -> None:
    """`harjax predict` with the pretrained model on folders of 100 and 1,000 recordings."""
    for files in (100, 1000):
        _write_takes(source := scratch / f"days_{files}", files, header=True)
        code = _COMMAND.format(
            ["predict", f"--source={source}", f"--output={scratch / f'timelines_{files}'}"]
        )
        measure(f"A folder of {files:,} recordings: predict", code, "as its exit status")


def main() -> None:
    cases = {
        "wisdm": wisdm,
        "shl": shl,
        "day": day,
        "study": study,
        "refusal": refusal,
        "timelines": timelines,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="all by default")
    chosen = parser.parse_args().cases or list(cases)
    if strange := set(chosen) - set(cases):
        parser.error(f"unknown case {strange.pop()!r}; choose from {', '.join(cases)}")
    print(
        "Simulated files. TensorFlow is",
        "installed." if importlib.util.find_spec("tensorflow") else "absent.",
    )
    for name in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch))


if __name__ == "__main__":
    main()
