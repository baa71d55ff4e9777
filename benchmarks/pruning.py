"""What pruning saves and what it loses, on a grid of 24 BLSTMs on UCI-HAR. Each seed is a sweep of its own."""

import argparse
import csv
import statistics
import tempfile
from pathlib import Path

import harjax

GRID: dict[str, list] = {"layers": [1, 2], "units": [8, 12, 16], "learning_rate": [3e-4, 1e-3, 4e-3, 1.6e-2]}
EPOCHS = 12


def run(config: harjax.Config, workdir: Path, prune: bool) -> tuple[float, float, int]:
    """Returns the winner's validation and test accuracy in percent, and the epochs that the sweep trained."""
    best, epochs = harjax.sweep(config, GRID, workdir, prune=prune)["ranking"][0], 0
    for path in workdir.glob("trials/*/metrics.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            epochs += len(list(csv.DictReader(file)))
    return 100 * best["validation_accuracy"], 100 * best["test_accuracy"], epochs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--workdir", type=Path, help="keep the sweeps here")
    arguments, losses, shares = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in arguments.seeds:
            config = harjax.Config(
                dataset="uci_har", source=arguments.source, model="blstm", epochs=EPOCHS, seed=seed
            )
            workdir = (arguments.workdir or Path(scratch)) / f"seed{seed}"
            # Without the flag the pruned trials continue, to the very results of an unpruned grid.
            pruned, full = run(config, workdir, prune=True), run(config, workdir, prune=False)
            for title, (validation, test, epochs) in (("pruned", pruned), ("full", full)):
                print(
                    f"Seed {seed}, {title}: validation {validation:.2f}%, test {test:.2f}%, {epochs} epochs",
                    flush=True,
                )
            losses.append(full[0] - pruned[0])
            shares.append(pruned[2] / full[2])
    print(
        f"Mean: {statistics.fmean(losses):.2f} points lost, with {statistics.fmean(shares):.1%} of the epochs"
    )


if __name__ == "__main__":
    main()
