"""The default model after a few shots from each new person: on HAPT, and on the WISDM watch.

The new people are those whom the benchmark scores, and on whom no setting was chosen. HAPT has two recordings of each,
between which the phone was put on again, so it shows whether the gain lasts. Its usual parent leaves too few errors
to tell, so a weak one learns from the acceleration of one person.
"""

import dataclasses
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, scored_people

UPDATES: dict[str, dict[str, Any]] = {
    "`--shots=1`": {"shots": 1},
    "`--shots=5 --exemplars=0`": {"shots": 5, "exemplars": 0},
    "`--shots=5`": {"shots": 5},
    "`--shots=5 --per_subject`": {"shots": 5, "per_subject": True},
    "`--shots=5 --unlabelled`": {"shots": 5, "unlabelled": True},
}
# Enough of the validation subjects' windows to tell a loss of one point.
REFERENCE_WINDOWS = 2000


def updated(folder: Path, config: harjax.Config, windows: harjax.Windows, **settings: Any) -> dict[str, Any]:
    """Trains the parent, unless that has been done, and returns the result of continuing it."""
    parent = folder / f"parent-seed{config.seed}"
    if not (parent / "report.html").exists():
        harjax.train(config, parent, data=windows)
    update = harjax.FinetuneConfig(
        dataset=config.dataset,
        subjects=config.test_subjects,
        seed=config.seed,
        split_seed=config.seed,
        **settings,
    )
    name = "-".join([*(f"{name}={value}" for name, value in settings.items()), f"seed{config.seed}"])
    return harjax.finetune(parent, update, folder / name, data=windows)


def report(dataset: str, update: str, results: Sequence[dict[str, Any]]) -> None:
    """Prints a row for the recordings that gave the shots, and one for any others."""
    old = [result["old_subjects"] for result in results]
    change = statistics.fmean(scores["after"]["accuracy"] - scores["before"]["accuracy"] for scores in old)
    for group, title in (("new_subjects", "the same"), ("other_recordings", "other")):
        if results[0][group]["after"]:
            wrong = {
                stage: np.array(
                    [round((1 - r[group][stage]["accuracy"]) * r[group][stage]["windows"]) for r in results]
                )
                for stage in results[0][group]
            }
            cuts = [
                _cut(wrong["before"], wrong[stage]) if stage in wrong else ""
                for stage in ("after", "by_name")
            ]
            print_row(
                [dataset, update, title, f"{wrong['before'].mean():.0f}", *cuts, f"{100 * change:+.1f}"]
            )


def _cut(before: np.ndarray, after: np.ndarray) -> str:
    """Writes the share of errors that is cut over all seeds, and in the worst of them."""
    return f"{1 - after.sum() / before.sum():.0%} ({np.min(1 - after / before):.0%})"


def main() -> None:
    arguments = parser(__doc__, "hapt", "watch").parse_args()
    print_row(
        ["Data", "Update", "Recordings", "Errors before", "Cut", "Cut by name", "Earlier subjects"],
        header=True,
    )
    tasks = {
        "hapt_weak": harjax.Config(dataset="hapt", source=arguments.hapt, sensors=("acc",)),
        "hapt": harjax.Config(dataset="hapt", source=arguments.hapt),
        "watch": harjax.Config(dataset="wisdm/2019_watch", source=arguments.watch),
    }
    for name, reading in tasks.items():
        windows = harjax.load_dataset(reading)
        people = scored_people(arguments.workdir, windows)
        configs = [
            harjax.Config(
                dataset=reading.dataset, test_subjects=people, reference_windows=REFERENCE_WINDOWS, seed=seed
            )
            for seed in SEEDS
        ]
        if name == "hapt_weak":
            others = sorted(set(windows.subject) - set(people))
            configs = [
                dataclasses.replace(
                    config, labelled_subjects=(others[config.seed],), validation_subjects=tuple(others[-4:])
                )
                for config in configs
            ]
        folder = arguments.workdir / "shots" / name
        for title, settings in UPDATES.items():
            report(name, title, [updated(folder, config, windows, **settings) for config in configs])


if __name__ == "__main__":
    main()
