"""UCI-HAR's training subjects added in five rounds, by fine-tuning and by training again from scratch.

A model of 7 people gains 2 a round, with all their windows. Both kinds are scored on the official test
subjects, whom neither sees. Times include scoring and reports, and leave out imports.
"""

import time

import numpy as np

import harjax
from benchmarks.accuracy.common import parser, print_row

FIRST, A_ROUND, ROUNDS = 7, 2, 5
VALIDATION = ("3", "19", "22", "27")


def main() -> None:
    arguments = parser(__doc__, "uci_har").parse_args()
    folder = arguments.workdir / "rounds"
    if folder.exists():
        raise SystemExit(f"Remove {folder} first: a resumed run cannot be timed.")
    config = harjax.Config(dataset="uci_har", source=arguments.uci_har, validation_subjects=VALIDATION)
    windows = harjax.load_dataset(config)
    test = harjax.select(windows, windows.split == "test")
    people = np.random.default_rng(0).permutation(sorted(set(windows.subject) - {*test.subject, *VALIDATION}))
    print_row(["Round", "People", "Fine-tuned, %", "Seconds", "From scratch, %", "Seconds"], header=True)
    parent = folder / "scratch0"
    for number in range(ROUNDS + 1):
        count, cells = FIRST + A_ROUND * number, ["", ""]
        if number:
            began, child = time.perf_counter(), folder / f"tuned{number}"
            added = harjax.select(windows, np.isin(windows.subject, people[count - A_ROUND : count]))
            harjax.finetune(parent, harjax.FinetuneConfig(dataset="uci_har", holdout=0), child, data=added)
            accuracy = np.mean(harjax.load(child).probabilities(test.signal).argmax(axis=1) == test.label)
            parent, cells = child, [f"{100 * accuracy:.1f}", f"{time.perf_counter() - began:.0f}"]
        began = time.perf_counter()
        result = harjax.train(
            config,
            folder / f"scratch{number}",
            data=harjax.select(windows, ~np.isin(windows.subject, people[count:])),
        )
        print_row(
            [
                number,
                count,
                *cells,
                f"{100 * result['test']['accuracy']:.1f}",
                f"{time.perf_counter() - began:.0f}",
            ]
        )


if __name__ == "__main__":
    main()
