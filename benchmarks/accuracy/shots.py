"""The default model after a few shots from each new person: on HAPT, and on the WISDM watch.

The new people are those whom the benchmark scores, and on whom no setting was chosen. HAPT has two recordings of each,
between which the phone was put on again, so it shows whether the gain lasts. Its usual parent leaves too few errors
to tell, so a weak one learns from the acceleration of one person.
"""

import argparse
import dataclasses
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import harjax
from benchmarks.accuracy import common
from benchmarks.accuracy.common import SEEDS, print_row, scored_people

UPDATES: dict[str, dict[str, Any]] = {
    "`--shots=1`": {"shots": 1},
    "`--shots=5`": {"shots": 5},
    "`--shots=5 --epochs=12`": {"shots": 5, "epochs": 12},
    "`--shots=5 --exemplars=0`": {"shots": 5, "exemplars": 0},
    "`--shots=5 --per_subject`": {"shots": 5, "per_subject": True},
    "`--shots=5 --unlabelled`": {"shots": 5, "unlabelled": True},
}
TASKS = ("hapt_weak", "hapt", "watch")


def parser(description: str | None) -> argparse.ArgumentParser:
    made = common.parser(description, "hapt", "watch")
    made.add_argument("--tuning", action="store_true", help="leave out the scored people, and score others")
    return made


def new_people(
    arguments: argparse.Namespace, config: harjax.Config
) -> tuple[harjax.Windows, tuple[str, ...]]:
    """Reads a dataset, and names the people to score. Settings are chosen with `--tuning`, on every third other one."""
    windows = harjax.load_dataset(config)
    people = scored_people(arguments.workdir, windows)
    if not arguments.tuning:
        return windows, people
    windows = harjax.select(windows, ~np.isin(windows.subject, people))
    return windows, tuple(sorted(set(windows.subject.tolist()))[::3])


def trained(folder: Path, config: harjax.Config, windows: harjax.Windows) -> Path:
    """Trains a model, unless that has been done, and returns its folder."""
    if not (folder / "report.html").exists():
        harjax.train(config, folder, data=windows)
    return folder


def updated(arguments: argparse.Namespace, task: str, **settings: Any) -> list[dict[str, Any]]:
    """Returns, for each seed, the result of continuing a task's parent with the new people."""
    reading = {
        "hapt_weak": harjax.Config(dataset="hapt", source=arguments.hapt, sensors=("acc",)),
        "hapt": harjax.Config(dataset="hapt", source=arguments.hapt),
        "watch": harjax.Config(dataset="wisdm/2019_watch", source=arguments.watch),
    }[task]
    windows, people = new_people(arguments, reading)
    folder, others, results = (
        arguments.workdir / "shots" / task,
        sorted(set(windows.subject) - set(people)),
        [],
    )
    for seed in SEEDS:
        config = harjax.Config(dataset=reading.dataset, test_subjects=people, seed=seed)
        if task == "hapt_weak":
            config = dataclasses.replace(
                config, labelled_subjects=(others[seed],), validation_subjects=tuple(others[-4:])
            )
        parent = trained(folder / f"parent-seed{seed}", config, windows)
        update = harjax.FinetuneConfig(
            dataset=config.dataset, subjects=people, seed=seed, split_seed=seed, **settings
        )
        name = "-".join([*(f"{name}={value}" for name, value in settings.items()), f"seed{seed}"])
        results.append(harjax.finetune(parent, update, folder / name, data=windows))
    return results


def errors(results: Sequence[dict[str, Any]], group: str, stage: str) -> np.ndarray:
    """Counts each result's wrong windows."""
    scores = [result[group][stage] for result in results]
    return np.array([round((1 - score["accuracy"]) * score["windows"]) for score in scores])


def cut(results: Sequence[dict[str, Any]], group: str, stage: str) -> str:
    """Writes the share of errors that is cut over all seeds, and in the worst of them."""
    if stage not in results[0][group]:
        return ""
    before, after = errors(results, group, "before"), errors(results, group, stage)
    return f"{1 - after.sum() / before.sum():.1%} ({np.min(1 - after / before):.0%})"


def main() -> None:
    arguments = parser(__doc__).parse_args()
    print_row(
        ["Data", "Update", "Recordings", "Errors before", "Cut", "Cut by name", "Earlier subjects"],
        header=True,
    )
    for task in TASKS:
        for title, settings in UPDATES.items():
            results = updated(arguments, task, **settings)
            old = statistics.fmean(
                result["verdict"]["changes"]["old_subjects"]["difference"] for result in results
            )
            for group, recordings in (("new_subjects", "the same"), ("other_recordings", "other")):
                if results[0][group]["after"]:
                    cuts = [cut(results, group, stage) for stage in ("after", "by_name")]
                    before = f"{errors(results, group, 'before').mean():.0f}"
                    print_row([task, title, recordings, before, *cuts, f"{100 * old:+.1f}"])


if __name__ == "__main__":
    main()
