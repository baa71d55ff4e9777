"""What spinning costs a run that has to share its cores, on simulated data.

Two runs at once should each take twice as long as one alone. A container's quota counts processor time, so under
one a run loses what its processor time exceeds that of a run on a single core, which never spins. Linux only.
"""

import argparse
import csv
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

MODELS = {"the default": [], "a BLSTM of 10 units": ["--model=blstm", "--units=10"]}
DATA = ["--dataset=nmha/simulated", "--validation_size=0", "--save_every_s=1000"]


def epoch_seconds(flags: list[str], at_once: int) -> float:
    """Starts so many runs, and returns their median seconds an epoch, the first and the last two left out."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(number)) for number in range(at_once)]
        command = [sys.executable, "-m", "harjax", "train", *DATA, *flags]
        runs = [
            subprocess.Popen(
                [*command, f"--workdir={each}"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            for each in folders
        ]
        if {run.wait() for run in runs} != {0}:
            raise RuntimeError(f"{command} failed.")
        tables = [list(csv.DictReader((each / "metrics.csv").read_text().splitlines())) for each in folders]
    return statistics.median(float(row["seconds"]) for rows in tables for row in rows[1:-2])


def processor_seconds(flags: list[str], cores: set[int]) -> float:
    """Returns the processor time of one whole run on some cores, once it has been compiled for them."""
    os.sched_setaffinity(0, cores)
    epoch_seconds([*flags, "--epochs=4"], 1)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    epoch_seconds(flags, 1)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=20)
    epochs = f"--epochs={parser.parse_args().epochs}"
    cores = os.sched_getaffinity(0)
    for name, model in MODELS.items():
        flags = [*model, epochs]
        on_one, on_all = processor_seconds(flags, {min(cores)}), processor_seconds(flags, cores)
        alone, shared = epoch_seconds(flags, 1), epoch_seconds(flags, 2)
        print(
            f"{name}: an epoch takes {alone:.2f} s alone, and {shared / alone:.2f} times that beside another run."
        )
        print(f"  A run takes {on_all / on_one:.2f} times the processor time of one on a single core.")


if __name__ == "__main__":
    main()
