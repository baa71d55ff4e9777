"""A sweep of 16 trials of a 1 x 32 BLSTM on UCI-HAR, end to end, beside the same trials in one PyTorch process.

Both start from prepared data, with nothing compiled, and are timed from launch to exit. Each trial
validates after every epoch and scores its best epoch on the test subjects.
"""

import argparse
import copy
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

import harjax
from harjax.data.splits import split_windows

RATES, SEEDS, EPOCHS, BATCH = (1e-3, 2e-3, 4e-3, 8e-3), (0, 1, 2, 3), 5, 64


def pytorch_trials(config: harjax.Config) -> None:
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

    for rate, seed in itertools.product(RATES, SEEDS):
        torch.manual_seed(seed)
        network = BLSTM(signal.shape[2], 1, 32)
        best: tuple[float, dict] = -1, {}
        optimizer = torch.optim.AdamW(network.parameters(), rate)
        steps = EPOCHS * -(-len(split.train) // BATCH)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, steps, pct_start=1 / EPOCHS, cycle_momentum=False
        )
        for _ in range(EPOCHS):
            network.train()
            for rows in torch.from_numpy(split.train)[torch.randperm(len(split.train))].split(BATCH):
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
        print(f"rate {rate} seed {seed}: validation {best[0]:.2%}, test {accuracy(network, split.test):.2%}")


def timed(*commands: list[str]) -> float:
    """Returns the seconds that some commands take side by side."""
    began = time.perf_counter()
    processes = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]
    if any([process.wait() for process in processes]):  # noqa: C419 (waits for all)
        raise SystemExit("A contender failed.")
    return time.perf_counter() - began


def harjax_sweep(flags: list[str], shards: bool) -> float:
    """Times the sweep as one process, or as a shard on each core."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        command = [sys.executable, "-m", "harjax", "sweep", *flags, f"--workdir={folder}/sweep"]
        if not shards:
            return timed(command)
        cores = sorted(os.sched_getaffinity(0))
        return timed(
            *(
                ["taskset", "-c", str(core), *command, f"--shard={n}/{len(cores)}"]
                for n, core in enumerate(cores)
            )
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--pytorch", action="store_true", help="only run PyTorch's trials")
    arguments = parser.parse_args()
    config = harjax.Config(dataset="uci_har", source=arguments.source)
    if arguments.pytorch:
        pytorch_trials(config)
        return
    harjax.load_dataset(config)
    source = [f"--source={arguments.source}"] if arguments.source else []
    grid = [
        f"--grid={name}={','.join(map(str, values))}"
        for name, values in (("learning_rate", RATES), ("seed", SEEDS))
    ]
    flags = [
        "--dataset=uci_har",
        "--model=blstm",
        "--units=32",
        "--dropout=0",
        f"--epochs={EPOCHS}",
        *source,
        *grid,
    ]
    alone = harjax_sweep(flags, shards=False)
    theirs = timed([sys.executable, "-m", "benchmarks.sweep", "--pytorch", *source])
    print(f"PyTorch: {theirs:.0f} s\nharjax: {alone:.0f} s ({theirs / alone:.2f}x)", flush=True)
    if shutil.which("taskset"):
        sharded = harjax_sweep(flags, shards=True)
        print(f"harjax, a shard on each core: {sharded:.0f} s ({theirs / sharded:.2f}x)")


if __name__ == "__main__":
    main()
