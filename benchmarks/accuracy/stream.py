"""The four learners of `boosted_stream` on HAPT's 2 s windows: accuracy and time, block by block."""

from typing import Any

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, spread
from harjax.results.figures import COLOURS, figure, render
from harjax.training import checkpoints

LEARNERS: tuple[Any, ...] = ("wdt", "pdt", "pann", "bann")
# Blocks at each end whose times are compared.
FEW = 5


def main() -> None:
    arguments = parser(__doc__, "hapt").parse_args()
    print_row(["Learner", "Test accuracy, %", "ms a block: blocks 2 to 6", "the last 5"], header=True)
    with figure(10, 3.4) as drawing:
        accuracy_axes, time_axes = drawing.subplots(1, 2)
        for learner, colour in zip(LEARNERS, COLOURS, strict=False):
            scores, histories = [], []
            for seed in SEEDS:
                folder = arguments.workdir / f"stream-{learner}-seed{seed}"
                config = harjax.Config(
                    dataset="hapt",
                    source=arguments.hapt,
                    window=100,
                    sensors=("acc",),
                    model="boosted_stream",
                    learner=learner,
                    seed=seed,
                )
                scores.append(harjax.train(config, folder)["test"]["accuracy"])
                histories.append(checkpoints.find(folder).histories["boosted_stream"])
            accuracy = np.mean(
                [[100 * row["validation_accuracy"] for row in rows] for rows in histories], axis=0
            )
            ms = np.median(
                [[1e3 * row["windows"] / row["windows_per_second"] for row in rows] for rows in histories],
                axis=0,
            )
            blocks = np.arange(1, len(ms) + 1)
            accuracy_axes.plot(blocks, accuracy, color=colour, label=learner.upper())
            time_axes.plot(blocks, ms, color=colour)
            print_row(
                [learner.upper(), spread(scores), f"{ms[1 : FEW + 1].mean():.0f}", f"{ms[-FEW:].mean():.0f}"]
            )
        accuracy_axes.set(xlabel="block", ylabel="validation accuracy, %")
        time_axes.set(xlabel="block", ylabel="ms a block")
        drawing.legend(loc="outside right upper")
        (arguments.workdir / "stream.png").write_bytes(render(drawing, "png"))


if __name__ == "__main__":
    main()
