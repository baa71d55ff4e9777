"""The default beside a plain BLSTM, a forest and MiniRocket, on every real dataset at hand.

--source is a folder of the datasets' archives. --dataset picks one dataset, and --source may then be its own.

Only some people are scored: the official test people, or else a third. No recipe is chosen on them. They make three
folds, each of which trains on everybody else. Official test people stay together, and are scored with three seeds.
"""

import dataclasses
import importlib.util
import json
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import accuracy_score, f1_score

import harjax

FOLDS = 3
DEFAULT = harjax.Config().model
BASELINES = ("forest", "minirocket")
QUICK = {"epochs": 2, "trees": 10}
# MiniRocket's ridge penalty for each window, and the most windows that it is chosen with.
PENALTIES, PENALTY_WINDOWS = (0.01, 0.1, 1.0, 10.0), 2500


class Task(NamedTuple):
    """A dataset as it is cut, and the name by which `Study.archive` finds it."""

    title: str
    archive: str
    settings: dict[str, Any]


SP_SW_HAR = {
    "dataset": "recordings",
    "layout": "{subject}/*_{position}.csv",
    "positions": ("sw",),
    "window": 50,
}
TASKS = {
    "uci_har": Task("UCI-HAR", "uci_har", {"dataset": "uci_har"}),
    "hapt": Task("HAPT", "hapt", {"dataset": "hapt/all"}),
    "wisdm": Task("WISDM v1.1", "wisdm/v1.1", {"dataset": "wisdm/v1.1"}),
    "phone": Task("WISDM phone", "wisdm/2019", {"dataset": "wisdm/2019"}),
    "watch_3s": Task("WISDM watch, 3 s", "wisdm/2019_watch", {"dataset": "wisdm/2019_watch"}),
    "watch_10s": Task(
        "WISDM watch, 10 s", "wisdm/2019_watch", {"dataset": "wisdm/2019_watch", "window": 200}
    ),
    "dsads": Task("DSADS", "dsads", {"dataset": "dsads"}),
    "umafall": Task("UMAFall", "umafall", {"dataset": "umafall"}),
    "unimib": Task("UniMiB", "unimib", {"dataset": "unimib/af17"}),
    "sp_sw_har": Task("SP-SW-HAR watch", "sp_sw_har", SP_SW_HAR),
}


def run(study: harjax.Study) -> None:
    models = study.axes(model=[DEFAULT, "blstm", *BASELINES])["model"]
    if "minirocket" in models and not importlib.util.find_spec("aeon"):
        study.note("MiniRocket is left out, as aeon is missing. pip install '.[aeon]' adds it.")
        models.remove("minirocket")
    scores: dict[str, dict[str, list[dict[str, float]]]] = {}
    for name, task, source in at_hand(study):
        reading = task.settings | {"source": source}
        windows = study.windows(study.config({}, model="forest", **reading))
        for model in models:
            scores.setdefault(task.title, {})[model] = [
                measured(study, f"{name}-{model}-{fold}", model, reading, windows, people, fold)
                for fold, people in enumerate(folds(study, windows)[: 1 if study.quick else FOLDS])
            ]
    tabulate(study, scores, models)


def at_hand(study: harjax.Study) -> list[tuple[str, Task, str | None]]:
    """Returns the tasks whose data is in --source, each with its archive."""
    source, dataset = study.overrides.get("source"), study.overrides.get("dataset")
    if not dataset and not (source and Path(source).is_dir()):
        raise harjax.InputError(
            "The benchmark needs --source, a folder of the datasets' archives, or --dataset."
        )
    tasks = {name: task for name, task in TASKS.items() if dataset in (None, task.settings["dataset"])}
    if dataset == "recordings" or not tasks:
        return [("own", Task(str(dataset), "", {"dataset": dataset}), source)]
    found: list[tuple[str, Task, str | None]] = []
    for name, task in tasks.items():
        try:
            found.append((name, task, study.archive(task.archive)))
        except harjax.InputError as error:
            if dataset:
                found.append((name, task, source))
            else:
                study.note(f"{task.title} is left out: {error}")
    if not found:
        raise harjax.InputError(f"{source} holds none of the datasets. Name one with --dataset.")
    return found


def folds(study: harjax.Study, windows: harjax.Windows) -> list[tuple[str, ...]]:
    """Returns the people whom each fold scores. With fewer than three to score, some folds differ only by seed."""
    people = study.scored_people(windows)
    if np.any(windows.split[windows.label >= 0] == "test"):
        return [tuple(people)] * FOLDS
    return [tuple(people[fold % len(people) :: FOLDS]) for fold in range(FOLDS)]


def measured(
    study: harjax.Study,
    name: str,
    model: str,
    reading: dict[str, Any],
    windows: harjax.Windows,
    people: tuple[str, ...],
    seed: int,
) -> dict[str, float]:
    """Returns one fold's scores, size and time. A file keeps them, so that a resumed study keeps its times."""
    record = study.workdir / f"{name}.json"
    kept = json.loads(record.read_text()) if record.exists() else None
    # Another release may count a score otherwise.
    basis = f"{windows.fingerprint} {harjax.__version__}"
    started = time.process_time()
    if model == "minirocket":
        if kept and kept["data"] == basis:
            return kept
        result = minirocket(windows, people, seed, 84 if study.quick else 10_000)
    else:
        config = study.config({}, QUICK, model=model, seed=seed, **reading)
        config = dataclasses.replace(config, test_subjects=people, validation_size=0)
        result = harjax.train(config, study.workdir / name, data=windows)
    found = {
        "data": basis,
        "macro_f1": 100 * result["test"]["macro_f1"],
        "accuracy": 100 * result["test"]["accuracy"],
        "thousands": result["parameters"] / 1000,
        "seconds": kept["seconds"] if kept else time.process_time() - started,
    }
    study.file(record.name, json.dumps(found))
    return found


def minirocket(windows: harjax.Windows, people: tuple[str, ...], seed: int, kernels: int) -> dict[str, Any]:
    """Scores aeon's MiniRocket features under a ridge classifier, with the keys of a run's result."""
    from aeon.transformations.collection.convolution_based import MiniRocket

    windows = harjax.select(windows, windows.label >= 0)
    tested = np.isin(windows.subject, people)
    series = standardised(np.asarray(windows.signal), ~tested).swapaxes(1, 2).copy()
    features = standardised(
        MiniRocket(kernels, random_state=seed).fit(series[~tested]).transform(series), ~tested
    )
    taught, label = features[~tested], windows.label[~tested]
    penalty = best_penalty(taught, label, windows.subject[~tested], seed)
    ridge = RidgeClassifier(penalty * len(label), copy_X=False).fit(taught, label)
    truth, predicted = windows.label[tested], ridge.predict(features[tested])
    scores = {
        "macro_f1": f1_score(truth, predicted, labels=np.unique(truth), average="macro"),
        "accuracy": accuracy_score(truth, predicted),
    }
    return {"test": scores, "parameters": ridge.coef_.size}


def standardised(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Standardises the last axis by the statistics of some rows."""
    known = values[rows].reshape(-1, values.shape[-1])
    return ((values - known.mean(axis=0)) / np.maximum(known.std(axis=0), 1e-6)).astype(
        np.float32, copy=False
    )


def best_penalty(features: np.ndarray, label: np.ndarray, subject: np.ndarray, seed: int) -> float:
    """Chooses on a quarter of the training people. Leaving out single windows would favour too small a penalty."""
    held_out = np.isin(subject, np.unique(subject)[::4])
    if held_out.all():
        return PENALTIES[1]
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(~held_out))[:PENALTY_WINDOWS]
    taught, checked = (features[rows], label[rows]), (features[held_out], label[held_out])
    return max(
        PENALTIES, key=lambda penalty: RidgeClassifier(penalty * len(rows)).fit(*taught).score(*checked)
    )


def tabulate(
    study: harjax.Study, scores: dict[str, dict[str, list[dict[str, float]]]], models: list[str]
) -> None:
    """Writes a table for each measure, with a row for each dataset and a column for each model."""

    def rows(measure: str) -> list[dict[str, Any]]:
        return [
            {"dataset": title} | {model: [fold[measure] for fold in own[model]] for model in models}
            for title, own in scores.items()
        ]

    def means(measure: str) -> list[dict[str, Any]]:
        return [row | {model: round(float(np.mean(row[model]))) for model in models} for row in rows(measure)]

    f1 = rows("macro_f1")
    if len(f1) > 1:
        f1.append(
            {"dataset": "Mean"} | {model: float(np.mean([row[model] for row in f1])) for model in models}
        )
    study.table("macro_f1", "Macro F1 in %, on people not trained on", f1, plot="bars")
    study.table("accuracy", "Accuracy in %", rows("accuracy"))
    study.table("size", "Thousands of numbers in a model", means("thousands"))
    study.table(
        "seconds", "Processor seconds to train and score a fold, compiling included", means("seconds")
    )
