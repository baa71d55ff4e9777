"""Whether remembered poses add anything to exemplars. It decides a default, so it leaves the scored people out.

The others make three folds. Each fold's people give their shots to a parent that was trained on the rest.
"""

import collections
from pathlib import Path

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, scored_people

POSES = (0, 3)
GROUPS = {"new_subjects": "The same", "other_recordings": "Other", "old_subjects": "Earlier subjects'"}


def errors(folder: Path, dataset: str, windows: harjax.Windows, shots: int) -> dict[str, collections.Counter]:
    """Counts each group's windows, and those that are wrong at each strength, over the folds."""
    counts: dict[str, collections.Counter] = {group: collections.Counter() for group in GROUPS}
    for fold in SEEDS:
        parent = folder / f"parent-fold{fold}"
        config = harjax.Config(dataset=dataset, folds=str(len(SEEDS)), fold=fold, seed=fold)
        people = harjax.train(config, parent, data=windows)["subjects"]["test"]
        for pose in POSES:
            update = harjax.FinetuneConfig(
                dataset=dataset, subjects=people, shots=shots, pose=pose, seed=fold
            )
            result = harjax.finetune(parent, update, folder / f"{shots}-{pose}-fold{fold}", data=windows)
            for group in GROUPS:
                if score := result[group]["after"]:
                    counts[group][pose] += round((1 - score["accuracy"]) * score["windows"])
                    counts[group]["windows"] += score["windows"] * (pose == POSES[0])
    return counts


def main() -> None:
    arguments = parser(__doc__, "hapt", "watch").parse_args()
    print_row(
        ["Data", "Shots", "Recordings", "Windows", *(f"Wrong with --pose={p}" for p in POSES)], header=True
    )
    for dataset, source in (("hapt", arguments.hapt), ("wisdm/2019_watch", arguments.watch)):
        windows = harjax.load_dataset(harjax.Config(dataset=dataset, source=source))
        windows = harjax.select(windows, ~np.isin(windows.subject, scored_people(arguments.workdir, windows)))
        folder = arguments.workdir / "poses" / dataset.replace("/", "_")
        for shots in (1, 5):
            for group, counts in errors(folder, dataset, windows, shots).items():
                if counts:
                    print_row([dataset, shots, GROUPS[group], counts["windows"], *(counts[p] for p in POSES)])


if __name__ == "__main__":
    main()
