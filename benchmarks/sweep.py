"""Sweeps of BLSTMs on UCI-HAR, end to end, beside the same trials in one PyTorch process.

Both start from prepared data, with nothing compiled, and are timed from launch to exit. Each trial validates
after every epoch and scores its best epoch on the test subjects. PyTorch is spared dropout and checkpoints,
and in a search it is handed the trials that harjax drew.
"""

import argparse
import copy
import dataclasses
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import harjax
from benchmarks.vectors import parse_with_avx2
from harjax.data.splits import split_windows

# Each sweep's flags, beside those of the dataset and the model.
SWEEPS = {
    "shapes": "--epochs=3 --grid=layers=1,2 --grid=units=16,24,32,48",
    "search": "--epochs=3 --search=layers=1,2 --search=units=8:64 --trials=24",
    "alike": "--units=32 --dropout=0 --epochs=5 --grid=learning_rate=1e-3,2e-3,4e-3,8e-3 --grid=seed=0,1,2,3",
}
_READ_BY_PYTORCH = ("layers", "units", "epochs", "learning_rate", "seed")


class Measured(NamedTuple):
    seconds: float
    peak_bytes: int


def pytorch_trials(config: harjax.Config, windows: harjax.Windows, points: list[dict[str, Any]]) -> None:
    """Runs the trials one after another, with harjax's defaults for everything else."""
    import torch
    from torch import nn

    from benchmarks.steps.in_pytorch import BLSTM, DEVICE, set_precision

    set_precision(config.precision or "highest")
    split = split_windows(windows, config)
    signal, label = (
        torch.from_numpy(np.array(windows.signal)).to(DEVICE),
        torch.from_numpy(windows.label.astype(np.int64)).to(DEVICE),
    )
    signal = (signal - signal[split.train].mean((0, 1))) / signal[split.train].std((0, 1))

    @torch.no_grad()
    def accuracy(network: nn.Module, rows: np.ndarray) -> float:
        logits = torch.cat([network.eval()(batch) for batch in signal[rows].split(256)])
        return (logits.argmax(1) == label[rows]).float().mean().item()

    for point in points:
        trial = dataclasses.replace(config, **point).resolved()
        rate, epochs, batch = trial.learning_rate, trial.epochs, trial.batch_size
        torch.manual_seed(trial.seed)
        network = BLSTM(signal.shape[2], trial.layers, trial.units).to(DEVICE)
        best: tuple[float, dict] = -1, {}
        optimizer = torch.optim.AdamW(network.parameters(), rate)
        steps = epochs * -(-len(split.train) // batch)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, steps, pct_start=1 / epochs, cycle_momentum=False
        )
        for _ in range(epochs):
            network.train()
            order = torch.from_numpy(split.train)[torch.randperm(len(split.train))]
            for rows in order.to(DEVICE).split(batch):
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


def timed(*commands: list[str]) -> Measured:
    """Returns the seconds that some commands take side by side, and the sum of their peaks of memory."""
    began = time.perf_counter()
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    ends = [os.wait4(process.pid, 0) for process in processes]
    if any(status for _, status, _ in ends):
        raise SystemExit("A contender failed.")
    return Measured(time.perf_counter() - began, sum(1024 * usage.ru_maxrss for *_, usage in ends))


def harjax_sweep(
    flags: list[str], *, shards: bool = False, kernels_built: bool = True
) -> tuple[Measured, list[dict]]:
    """Times the sweep as one process, or as a shard on each core, and returns its trials' settings too."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
        command = [sys.executable, "-P", "-m", "harjax", "sweep", *flags, f"--workdir={folder}/sweep"]
        if not kernels_built:  # The library is kept beside its source, so this takes a copy without it.
            shutil.copytree(
                Path(harjax.__file__).parent, f"{folder}/harjax", ignore=shutil.ignore_patterns("*.so")
            )
            os.environ["PYTHONPATH"] = os.pathsep.join([folder, *sys.path])
        on_each_core = (
            ["taskset", "-c", str(core), *command, "--shard=auto"] for core in os.sched_getaffinity(0)
        )
        measured = timed(*on_each_core) if shards else timed(command)
        configs = [json.loads(path.read_text()) for path in Path(folder).glob("sweep/trials/*/config.json")]
    return measured, [{name: config[name] for name in _READ_BY_PYTORCH} for config in configs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    parser.add_argument("--shards", action="store_true", help="also time a shard on each core")
    parser.add_argument(
        "--building", action="store_true", help="also time harjax with its C++ kernels yet to build"
    )
    parser.add_argument(
        "--pytorch", type=json.loads, help="only run these trials in PyTorch: a JSON list of settings"
    )
    arguments = parse_with_avx2(parser)
    config = harjax.Config(dataset="uci_har", source=arguments.source, model="blstm")
    if arguments.pytorch:
        pytorch_trials(config, harjax.load_dataset(config), arguments.pytorch)
        return
    source = [f"--source={arguments.source}"] if arguments.source else []
    # In a process of its own, since a child's peak of memory starts from its parent's.
    preparing = "import sys, harjax, harjax.kernels.cpu as cpu\n"
    preparing += (
        "harjax.load_dataset(harjax.Config(dataset='uci_har', source=sys.argv[1] or None)), cpu.kernel()"
    )
    subprocess.run([sys.executable, "-c", preparing, arguments.source or ""], check=True)
    for name in arguments.sweeps:
        flags = ["--dataset=uci_har", "--model=blstm", *source, *SWEEPS[name].split()]
        first, points = harjax_sweep(flags)
        theirs = timed([sys.executable, "-m", "benchmarks.sweep", f"--pytorch={json.dumps(points)}", *source])
        ours = {"harjax": first}
        if arguments.building:
            ours["harjax, building its C++ kernels too"] = harjax_sweep(flags, kernels_built=False)[0]
        if arguments.shards:
            ours["harjax, a shard on each core"] = harjax_sweep(flags, shards=True)[0]
        print(f"{name}\n  PyTorch: {theirs.seconds:.1f} s, {theirs.peak_bytes / 1e9:.2f} GB")
        for title, (seconds, peak_bytes) in ours.items():
            print(
                f"  {title}: {seconds:.1f} s ({theirs.seconds / seconds:.2f}x), {peak_bytes / 1e9:.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main()
