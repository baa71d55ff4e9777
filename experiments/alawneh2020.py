"""Alawneh and others (2020): LSTM against BLSTM on UniMiB's four tasks and WISDM, by window and by subject.

`--source` is UniMiB's archive, and WISDM is downloaded. `--dataset=unimib` runs the four tasks alone, and any
other `--dataset` takes the place of all five.
"""

import itertools
from typing import Any, NamedTuple

import harjax

PAPER = {
    "units": 200,
    "dropout": 0.5,
    "pooling": "last",
    "optimizer": "adam",
    "learning_rate": 1e-3,
    "schedule": "constant",
    "warmup_epochs": 0,
    "weight_decay": 0,
    "label_smoothing": 0,
}
QUICK = {"units": 8, "epochs": 2, "batch_size": 64, "learning_rate": 1e-2}


class Task(NamedTuple):
    """The paper's settings, its count of windows, and its accuracies in %."""

    epochs: int = 50
    batch_size: int = 64
    windows: int = 0
    lstm: float | None = None
    blstm: float | None = None


TASKS = {
    "unimib/af2": Task(50, 200, 11_771, 98.87, 99.25),
    "unimib/f8": Task(100, 256, 4192, 73.46, 74.89),
    "unimib/a9": Task(70, 512, 7579, 90.25, 91.2),
    "unimib/af17": Task(50, 64, 11_771, 80.59, 83.31),
    "wisdm/v1.1": Task(50, 64, 18_210, 97.68, 98.11),
}
SPLITS = {"window": "by window, leaking", "subject": "by subject"}


def run(study: harjax.Study) -> None:
    axes = study.axes(model=["lstm", "blstm"], split=SPLITS, seed=[0])
    accuracies: list[dict[str, Any]] = []
    times: list[dict[str, Any]] = []
    for (dataset, source), windows in datasets(study).items():
        task = TASKS.get(dataset, Task())
        paper = PAPER | {"epochs": task.epochs, "batch_size": task.batch_size}
        # Cutting WISDM at its gaps loses a few windows; a subset of the people loses many.
        same_data = abs(len(windows) - task.windows) < 0.1 * task.windows
        if task.windows and not same_data:
            study.note(f"{dataset} has {len(windows):,} windows here and {task.windows:,} in the paper.")
        accuracy: dict[str, Any] = {"task": dataset}
        time = dict(accuracy)
        for split, model in itertools.product(axes["split"], axes["model"]):
            title, scores, seconds = f"{model.upper()} {SPLITS[split]}", [], []
            for seed in axes["seed"]:
                folder = study.workdir / f"{dataset.replace('/', '-')}-{model}-{split}-seed{seed}"
                config = study.config(
                    paper, QUICK, dataset=dataset, source=source, model=model, split=split, seed=seed
                )
                score = harjax.train(config, folder, data=windows)["test"]
                scores.append(score and 100 * score["accuracy"])
                seconds.append(sum(study.history(folder, "seconds")))
            accuracy[title], time[title] = scores, seconds
            if same_data and split == "window":
                accuracy[f"{model.upper()} in the paper, leaking"] = getattr(task, model, None)
        accuracies.append(accuracy)
        times.append(time)
        study.table("accuracy", "Test accuracy in %", accuracies, plot="bars")
        study.table("time", "Seconds of training, with any compilation", times, plot="bars")


def datasets(study: harjax.Study) -> dict[tuple[str, str | None], harjax.Windows]:
    """Opens every dataset first, so that a missing one shows at once and not after hours."""
    asked, source = study.overrides.get("dataset"), study.overrides.get("source")
    names = [name for name in TASKS if name.partition("/")[0] == (asked or "unimib")] or [str(asked)]
    opened = {(name, source): study.windows(study.config({}, dataset=name)) for name in names}
    if asked is None:
        try:
            opened["wisdm/v1.1", None] = study.windows(study.config({}, dataset="wisdm/v1.1", source=None))
        except harjax.InputError as error:
            study.note(f"WISDM is left out; --dataset=wisdm runs it alone. {error}")
    return opened
