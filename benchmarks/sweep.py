"""Two sweeps of BLSTMs on UCI-HAR, end to end, beside the same trials in one PyTorch process.

Both start from prepared data, with nothing compiled, and are timed from launch to exit. Each trial validates
after every epoch and scores its best epoch on the test subjects. PyTorch is spared dropout and checkpoints.
"""

import argparse
import copy
import dataclasses
import importlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import harjax
from harjax.data.splits import split_windows

# What each sweep fixes, and its grid.
SWEEPS: dict[str, tuple[dict[str, Any], dict[str, list[Any]]]] = {
    "shapes": ({"epochs": 3}, {"layers": [1, 2], "units": [16, 24, 32, 48]}),
    "alike": (
        {"units": 32, "dropout": 0, "epochs": 5},
        {"learning_rate": [1e-3, 2e-3, 4e-3, 8e-3], "seed": [0, 1, 2, 3]},
    ),
}


def pytorch_trials(config: harjax.Config, grid: dict[str, list[Any]]) -> None:
    """Runs the trials one after another, with harjax's defaults for everything off the grid."""
    import torch
    from torch import nn

    from benchmarks.steps.in_pytorch import BLSTM

    windows = harjax.load_dataset(config)
    split = split_windows(windows, config)
    signal, label = (
        torch.from_numpy(np.array(windows.signal)),
        torch.from_numpy(windows.label.astype(np.int64)),
    )
    signal = (signal - signal[split.train].mean((0, 1))) / signal[split.train].std((0, 1))

    @torch.no_grad()
    def accuracy(network: nn.Module, rows: np.ndarray) -> float:
        logits = torch.cat([network.eval()(batch) for batch in signal[rows].split(256)])
        return (logits.argmax(1) == label[rows]).float().mean().item()

    for values in itertools.product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        trial = dataclasses.replace(config, **point).resolved()
        rate, epochs, batch = trial.learning_rate, trial.epochs, trial.batch_size
        torch.manual_seed(trial.seed)
        network = BLSTM(signal.shape[2], trial.layers, trial.units)
        best: tuple[float, dict] = -1, {}
        optimizer = torch.optim.AdamW(network.parameters(), rate)
        steps = epochs * -(-len(split.train) // batch)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, steps, pct_start=1 / epochs, cycle_momentum=False
        )
        for _ in range(epochs):
            network.train()
            for rows in torch.from_numpy(split.train)[torch.randperm(len(split.train))].split(batch):
                optimizer.zero_grad()
                nn.functional.cross_entropy(
                    network(signal[rows]), label[rows], label_smoothing=0.1
                ).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()
                schedule.step()
            if (score := accuracy(network, split.validation)) > best[0]:
                best = score, copy.deepcopy(network.state_dict())
        network.load_state_dict(best[1])
        print(f"{point}: validation {best[0]:.2%}, test {accuracy(network, split.test):.2%}")


def timed(*commands: list[str]) -> float:
    """Returns the seconds that some commands take side by side."""
    began = time.perf_counter()
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    if any([process.wait() for process in processes]):  # noqa: C419 (waits for all)
        raise SystemExit("A contender failed.")
    return time.perf_counter() - began


def harjax_sweep(flags: list[str], *, shards: bool = False, kernels_built: bool = True) -> float:
    """Times the sweep as one process, or as a shard on each core."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
        command = [sys.executable, "-P", "-m", "harjax", "sweep", *flags, f"--workdir={folder}/sweep"]
        if not kernels_built:  # The library is kept beside its source, so this takes a copy without it.
            shutil.copytree(
                Path(harjax.__file__).parent, f"{folder}/harjax", ignore=shutil.ignore_patterns("*.so")
            )
            os.environ["PYTHONPATH"] = os.pathsep.join([folder, *sys.path])
        if not shards:
            return timed(command)
        cores = sorted(os.sched_getaffinity(0))
        return timed(*(["taskset", "-c", str(core), *command, "--shard=auto"] for core in cores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    parser.add_argument("--shards", action="store_true", help="also time a shard on each core")
    parser.add_argument("--pytorch", action="store_true", help="only run PyTorch's trials")
    arguments = parser.parse_args()
    source = [f"--source={arguments.source}"] if arguments.source else []
    harjax.load_dataset(harjax.Config(dataset="uci_har", source=arguments.source))
    for name in arguments.sweeps:
        fixed, grid = SWEEPS[name]
        if arguments.pytorch:
            pytorch_trials(
                harjax.Config(dataset="uci_har", source=arguments.source, model="blstm", **fixed), grid
            )
            continue
        flags = [
            "--dataset=uci_har",
            "--model=blstm",
            *source,
            *(f"--{key}={value}" for key, value in fixed.items()),
        ]
        flags += [f"--grid={key}={','.join(map(str, values))}" for key, values in grid.items()]
        ours = {"harjax, building its C++ kernels too": harjax_sweep(flags, kernels_built=False)}
        theirs = timed([sys.executable, "-m", "benchmarks.sweep", "--pytorch", "--sweeps", name, *source])
        importlib.import_module("harjax.kernels.cpu").kernel()  # Builds them, if nothing has yet.
        ours["harjax"] = harjax_sweep(flags)
        if arguments.shards:
            ours["harjax, a shard on each core"] = harjax_sweep(flags, shards=True)
        print(f"{name}\n  PyTorch: {theirs:.1f} s")
        for title, seconds in ours.items():
            print(f"  {title}: {seconds:.1f} s ({theirs / seconds:.2f}x)", flush=True)


if __name__ == "__main__":
    main()
