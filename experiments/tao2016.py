"""Tao, Wen and Hong (2016): three features, their ensemble against SVM and kNN, and a few new samples.

The paper's data is private, so by default this runs on simulated people. Each seed draws other test subjects.
"""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

import harjax

PAPER = {"dataset": "nmha/simulated"}
QUICK = {"epochs": 4, "simulated_subjects": 10}
# The paper trains on 40, 50, 60, 70 and 80 people.
SHARES, QUICK_SHARES = (1 / 2, 5 / 8, 3 / 4, 7 / 8, 1), (1 / 2, 1)
SHOTS, QUICK_SHOTS = (1, 2, 3, 4, 5), (1, 2)


@dataclasses.dataclass(frozen=True)
class Trained:
    """A run, and the windows that it was given."""

    folder: Path
    result: dict[str, Any]
    windows: harjax.Windows


def run(study: harjax.Study) -> None:
    seeds = study.axes(seed=range(1 if study.quick else 5))["seed"]
    if "model" in study.overrides:
        raise harjax.InputError("tao2016 compares its own models. Leave out --model.")
    windows = study.windows(study.config(PAPER, QUICK, model="mblstm"))
    by_seed = [at_each_size(study, windows, seed) for seed in seeds]
    by_size = {people(runs[0]): runs for runs in zip(*by_seed, strict=True)}

    features = [
        {"people": count}
        | {
            name: [error(r.result["columns"][name]["test"]) for r in runs]
            for name in runs[0].result["columns"]
        }
        | {"ensemble": [error(r.result["test"]) for r in runs]}
        for count, runs in by_size.items()
    ]
    study.table("features", "Test error in %, by the people trained and validated on", features, plot="lines")

    ends = {count: by_size[count] for count in (min(by_size), max(by_size))}
    for count, runs in ends.items():
        compare_models(study, count, runs, seeds)
    shots = [
        {"shots": number}
        | {f"{count} people": after(study, runs, seeds, number) for count, runs in ends.items()}
        for number in (0, *(QUICK_SHOTS if study.quick else SHOTS))
    ]
    study.table(
        "shots", "Test error in %, after new samples of each class from each person", shots, plot="lines"
    )


def error(score: dict[str, Any] | None) -> float | None:
    return None if score is None else 100 * (1 - score["accuracy"])


def people(trained: Trained) -> int:
    return len({*trained.result["subjects"]["train"], *trained.result["subjects"]["validation"]})


def train(
    study: harjax.Study, model: str, seed: int, share: float, windows: harjax.Windows, **split: Any
) -> Trained:
    split_seed = study.overrides.get("split_seed", seed)
    config = study.config(PAPER, QUICK, model=model, seed=seed, split_seed=split_seed, **split)
    folder = study.workdir / f"{model}-share{share:.2f}-seed{seed}"
    return Trained(folder, harjax.train(config, folder, data=windows), windows)


def held_out(trained: Trained) -> dict[str, Any]:
    """Returns the settings that hold out the same people as a run did."""
    named = {f"{part}_subjects": trained.result["subjects"][part] for part in ("validation", "test")}
    return named | {"validation_size": None, "test_size": None}


def at_each_size(study: harjax.Study, windows: harjax.Windows, seed: int) -> list[Trained]:
    """Trains the ensemble on more and more people, always testing on the same ones."""
    whole = train(study, "mblstm", seed, 1, windows)
    if not whole.result["test"] or whole.result["leaking"]:
        raise harjax.InputError("tao2016 tests on new people. Leave out --split and --test_size=0.")
    pool, runs = np.random.default_rng(seed).permutation(whole.result["subjects"]["train"]), []
    for share in (QUICK_SHARES if study.quick else SHARES)[:-1]:
        left_out = pool[max(1, round(share * len(pool))) :]
        fewer = harjax.select(windows, ~np.isin(windows.subject, left_out))
        runs.append(train(study, "mblstm", seed, share, fewer, **held_out(whole)))
    return [*runs, whole]


def compare_models(study: harjax.Study, count: int, runs: tuple[Trained, ...], seeds: list[int]) -> None:
    """Sets SVM and kNN beside the two-directional column, which is the paper's BLSTM, and the ensemble."""
    scores: dict[str, list[dict[str, Any]]] = {}
    for ensemble, seed in zip(runs, seeds, strict=True):
        for title, model in (("SVM", "svm"), ("kNN", "knn")):
            config = study.config(PAPER, QUICK, model=model, seed=seed, **held_out(ensemble))
            folder = ensemble.folder.with_name(ensemble.folder.name.replace("mblstm", model))
            scores.setdefault(title, []).append(harjax.train(config, folder, data=ensemble.windows)["test"])
        if column := ensemble.result["columns"].get("two_directional"):
            scores.setdefault("BLSTM", []).append(column["test"])
        scores.setdefault("MBLSTM", []).append(ensemble.result["test"])

    def missed(own: dict[str, Any]) -> float | None:
        return 100 * (1 - own["recall"]) if own["windows"] else None

    rows = [
        {"class": name}
        | {title: [missed(s["per_class"][name]) for s in own] for title, own in scores.items()}
        for name in runs[0].result["classes"]
    ]
    rows.append({"class": "all"} | {title: list(map(error, own)) for title, own in scores.items()})
    study.table(f"models-{count}", f"Test error in %, with {count} people", rows, plot="bars")


def after(study: harjax.Study, runs: tuple[Trained, ...], seeds: list[int], shots: int) -> list[float | None]:
    """Returns each ensemble's error on its test subjects, once it has learned from some of their windows."""
    if not shots:
        return [error(trained.result["test"]) for trained in runs]
    errors = []
    for trained, seed in zip(runs, seeds, strict=True):
        new = harjax.select(
            trained.windows, np.isin(trained.windows.subject, trained.result["subjects"]["test"])
        )
        update = study.finetune_config(
            trained.result["dataset"], shots=shots, exemplars=0, blend=1, seed=seed, split_seed=seed
        )
        folder = f"{trained.folder}-epochs{trained.result['epochs']}-shots{shots}"
        errors.append(
            error(harjax.finetune(trained.folder, update, folder, data=new)["new_subjects"]["after"])
        )
    return errors
