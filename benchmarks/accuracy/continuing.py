"""Whether updates with default flags are safe, and whether they still learn.

The generations are of the WISDM watch's first seven classes. A parent learns from some people, and four batches of
others follow. Only the second has the eighth class. Every model is scored on people who are in none of these.
"""

import argparse
import dataclasses
import itertools
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import harjax
from benchmarks.accuracy import shots
from benchmarks.accuracy.common import SEEDS, print_row

Row = tuple[str, str]

PRETRAINED_NAMES = {"walking_upstairs": "upstairs", "walking_downstairs": "downstairs"}
PRETRAINED_NAMES |= dict.fromkeys(("sitting", "standing", "laying"), "still")
OLD_CLASSES, BATCHES = 7, 4


def relabelled(windows: harjax.Windows, names: Sequence[str]) -> harjax.Windows:
    """Gives each class the name at its place, and keeps only those that have one."""
    classes = tuple(dict.fromkeys(filter(None, names)))
    label = np.array([classes.index(name) if name else -1 for name in names], np.int32)[windows.label]
    schema, fingerprint = (
        dataclasses.replace(windows.schema, classes=classes),
        f"{names} {windows.fingerprint}",
    )
    return harjax.select(
        dataclasses.replace(windows, label=label, schema=schema, fingerprint=fingerprint), label >= 0
    )


def is_right(model: Path | str, windows: harjax.Windows) -> np.ndarray:
    return harjax.load(model).predict(windows.signal) == np.array(windows.schema.classes)[windows.label]


def recalls(model: Path | str, windows: harjax.Windows) -> np.ndarray:
    return np.bincount(windows.label, is_right(model, windows)) / np.bincount(windows.label)


def points(losses: Sequence[float]) -> str:
    """Writes the mean and the worst of some losses."""
    return f"{100 * statistics.fmean(losses):z.1f} points, and at worst {100 * max(losses):z.1f}"


def of_pretrained(arguments: argparse.Namespace) -> Iterator[Row]:
    """One person of HAPT teaches each class, and each pair, both as five shots and as whole recordings."""
    reading = harjax.Config(dataset="hapt", source=arguments.hapt, sensors=("acc",), rate_hz=20, window=60)
    windows, people = shots.new_people(arguments, reading)
    windows = relabelled(windows, [PRETRAINED_NAMES.get(name, name) for name in windows.schema.classes])
    for count, title in ((1, "one class"), (2, "two classes")):
        losses = []
        for seed in SEEDS:
            others = harjax.select(
                windows, np.isin(windows.subject, people) & (windows.subject != people[seed])
            )
            before = recalls("pretrained", others)
            for classes, few in itertools.product(
                itertools.combinations(range(len(before)), count), (None, 5)
            ):
                batch = harjax.select(
                    windows, (windows.subject == people[seed]) & np.isin(windows.label, classes)
                )
                folder = (
                    arguments.workdir
                    / "continuing"
                    / f"pretrained-{'-'.join(map(str, classes))}-{few}-seed{seed}"
                )
                config = harjax.FinetuneConfig(shots=few, seed=seed, skip_other_recordings=True)
                harjax.finetune("pretrained", config, folder, data=batch)
                losses.append(np.max(before - recalls(folder, others)))
        yield (
            f"Recall that other people lose of any class, after an update of `pretrained` on {title}",
            points(losses),
        )


def with_one_more(windows: harjax.Windows, new: int) -> harjax.Windows:
    """Keeps the old classes and one other."""
    names = windows.schema.classes
    return relabelled(
        windows, [name if at < OLD_CLASSES or at == new else "" for at, name in enumerate(names)]
    )


def line_of_updates(
    folder: Path, windows: harjax.Windows, people: Sequence[str], seed: int
) -> dict[str, float]:
    """Runs one seed's generations, and beside them the faulty updates and those with another new class."""
    others = np.random.default_rng(seed).permutation(sorted(set(windows.subject) - set(people)))
    every_class, windows = windows, with_one_more(windows, OLD_CLASSES)
    size, is_old = round(len(others) / 7), windows.label < OLD_CLASSES
    *batches, first = np.split(others, size * np.arange(1, BATCHES + 1))
    masks = [
        np.isin(windows.subject, batch) & (is_old | (at == 2)) for at, batch in enumerate([first, *batches])
    ]
    names, scored = windows.schema.classes, harjax.select(windows, np.isin(windows.subject, people))
    old_names = [*names[:OLD_CLASSES], ""]
    data = [
        relabelled(harjax.select(windows, mask), names if at == 2 else old_names)
        for at, mask in enumerate(masks)
    ]

    config, update = harjax.Config(test_size=0, seed=seed), harjax.FinetuneConfig(seed=seed)
    line = [shots.trained(folder / "0", config, data[0])]
    results = []
    for batch in data[1:]:
        results.append(harjax.finetune(line[-1], update, child := folder / str(len(line)), data=batch))
        line.append(child)
    harjax.finetune(line[1], dataclasses.replace(update, blend=1), folder / "2-unchecked", data=data[2])
    joint = shots.trained(folder / "joint", config, harjax.select(windows, np.any(masks, axis=0)))
    shutil.copytree(line[2] / "checkpoints", folder / "shared" / "checkpoints", dirs_exist_ok=True)
    harjax.finetune(folder / "shared", update, folder / "3-without-windows", data=data[3])
    swapped = relabelled(data[1], [names[1], names[0], *names[2:OLD_CLASSES]])
    verdict = harjax.finetune(line[0], update, folder / "1-swapped", data=swapped)["verdict"]

    taught, of_each = recalls(line[2], scored)[-1], {}
    for new, name in list(enumerate(every_class.schema.classes))[OLD_CLASSES:]:
        other = with_one_more(every_class, new)
        harjax.finetune(
            line[1], update, folder / name, data=harjax.select(other, np.isin(other.subject, batches[1]))
        )
        of_each[f"recall of {name}"] = recalls(
            folder / name, harjax.select(other, np.isin(other.subject, people))
        )[-1]
    return of_each | {
        "new class": taught,
        "new class, unchecked": recalls(folder / "2-unchecked", scored)[-1],
        "new class, teachers": results[1]["new_subjects"]["after"]["per_class"][names[-1]]["recall"],
        "new class, joint": recalls(joint, scored)[-1],
        "with windows": taught - recalls(line[3], scored)[-1],
        "without windows": taught - recalls(folder / "3-without-windows", scored)[-1],
        "swapped": -verdict["changes"]["old_subjects"]["difference"],
        "last": is_right(line[-1], scored).mean(),
        "joint": is_right(joint, scored).mean(),
    }


def of_generations(arguments: argparse.Namespace) -> Iterator[Row]:
    windows, people = shots.new_people(
        arguments, harjax.Config(dataset="wisdm/2019_watch", source=arguments.watch)
    )
    lines = [
        line_of_updates(arguments.workdir / "continuing" / f"line-seed{seed}", windows, people, seed)
        for seed in SEEDS
    ]
    figures = {name: [line[name] for line in lines] for name in lines[0]}
    mean = {name: statistics.fmean(values) for name, values in figures.items()}
    yield (
        "The same of a class that an earlier update taught, with the old windows",
        points(figures["with windows"]),
    )
    yield "The same without them", points(figures["without windows"])
    yield "Old subjects' loss after a batch with two labels swapped", points(figures["swapped"])
    yield "Recall of the new class on the people who taught it", f"{mean['new class, teachers']:.1%}"
    yield (
        "The same on new people; with `--blend=1`; after training on all at once",
        "; ".join(f"{mean[name]:.1%}" for name in ("new class", "new class, unchecked", "new class, joint")),
    )
    of_each = sorted(
        (mean[key], key.removeprefix("recall of ")) for key in mean if key.startswith("recall of ")
    )
    yield (
        "The same by default, with each class that could be the new one",
        ", ".join(f"{name} {recall:.0%}" for recall, name in of_each),
    )
    yield (
        "Accuracy on new people after five generations; after training on all at once",
        f"{mean['last']:.1%}; {mean['joint']:.1%}",
    )


def of_shots(arguments: argparse.Namespace) -> Iterator[Row]:
    results = {
        (task, count): shots.updated(arguments, task, shots=count) for task in shots.TASKS for count in (1, 5)
    }
    cuts = [shots.cut(results["watch", count], "new_subjects", "by_name") for count in (1, 5)]
    yield "Errors cut by one shot; by five, for a person of the WISDM watch", "; ".join(cuts)
    yield (
        "Errors cut by five shots on the other recordings of weak HAPT",
        shots.cut(results["hapt_weak", 5], "other_recordings", "by_name"),
    )
    loses = [
        own["accuracy"] < scores["before"]["per_subject"][name]["accuracy"] - 0.02
        for scores in (result["new_subjects"] for result in itertools.chain(*results.values()))
        for name, own in scores["by_name"]["per_subject"].items()
    ]
    yield (
        "People who lose more than 2 points by their own shots",
        f"{np.mean(loses):.1%} of {len(loses)} cases",
    )


def of_speed(arguments: argparse.Namespace) -> Iterator[Row]:
    """Each figure is the median of three launches, after one that fills the caches."""
    _, people = shots.new_people(arguments, harjax.Config(dataset="hapt", source=arguments.hapt))
    command = [sys.executable, "-m", "harjax", "finetune", "--dataset=hapt", "--shots=5"]
    command += [f"--checkpoint={arguments.workdir / 'shots/hapt/parent-seed0'}"]
    command += [f"--source={arguments.hapt}"] * bool(arguments.hapt)
    medians = []
    for flags in ([f"--subjects={people[0]}"], [f"--subjects={','.join(people)}", "--per_subject"]):
        seconds = []
        for _ in range(4):
            shutil.rmtree(folder := arguments.workdir / "continuing" / "timed", ignore_errors=True)
            began = time.perf_counter()
            subprocess.run([*command, *flags, f"--workdir={folder}"], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        medians.append(f"{statistics.median(seconds[1:]):.1f} s")
    yield (
        f"Five shots for one person, from launch; for {len(people)} with `--per_subject`",
        "; ".join(medians),
    )


def main() -> None:
    arguments = shots.parser(__doc__).parse_args()
    print_row(["With default flags, over 3 seeds", "Measured"], header=True)
    for measure in (of_pretrained, of_generations, of_shots, of_speed):
        for row in measure(arguments):
            print_row(row)


if __name__ == "__main__":
    main()
