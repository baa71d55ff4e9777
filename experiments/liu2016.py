"""Liu, Dong, Xie and Pei (2016): WDT, PDT, PANN and BANN over a stream of blocks.

The paper's data is private, so by default this runs on HAPT, cut as the paper cuts its own.
"""

import statistics
from typing import Any

import harjax

PAPER = {"dataset": "hapt", "sensors": "acc", "moving_average": 5, "window": 100, "model": "boosted_stream"}
LEARNERS = ("wdt", "pdt", "pann", "bann")


def run(study: harjax.Study) -> None:
    axes = study.axes(learner=LEARNERS, seed=range(1 if study.quick else 3))
    if study.config(PAPER).model != PAPER["model"]:
        raise harjax.InputError("liu2016 compares the learners of boosted_stream. Leave out --model.")
    windows = study.windows(study.config(PAPER))
    summary, accuracies, times = [], {}, {}
    for learner in axes["learner"]:
        title, scores, folders = learner.upper(), [], []
        for seed in axes["seed"]:
            folders.append(study.workdir / f"{learner}-seed{seed}")
            config = study.config(PAPER, learner=learner, seed=seed)
            scores.append(harjax.train(config, folders[-1], data=windows)["test"])
        accuracies[title] = [[100 * a for a in study.history(f, "validation_accuracy")] for f in folders]
        times[title] = [[1e3 * seconds for seconds in study.history(f, "seconds")] for f in folders]
        summary.append(
            {
                "learner": title,
                "accuracy, %": [100 * score["accuracy"] for score in scores if score],
                "mean over classes, %": [100 * mean_recall(score) for score in scores if score],
                "ms a block, first quarter": [
                    statistics.median(ms[: -(-len(ms) // 4)]) for ms in times[title]
                ],
                "last quarter": [statistics.median(ms[3 * len(ms) // 4 :]) for ms in times[title]],
            }
        )
    study.table("learners", "On the test subjects, after the last block", summary)
    study.table("accuracy", "Validation accuracy in %, block by block", by_block(accuracies), plot="lines")
    study.table("time", "Milliseconds to learn a block", by_block(times), plot="lines")


def mean_recall(score: dict[str, Any]) -> float:
    """The paper's measure."""
    return statistics.fmean(own["recall"] for own in score["per_class"].values() if own["windows"])


def by_block(curves: dict[str, list[list[float]]]) -> list[dict[str, Any]]:
    """Turns a curve for each learner and seed into a row for each block."""
    columns = [zip(*seeds, strict=True) for seeds in curves.values()]
    return [
        {"block": number, **dict(zip(curves, cells, strict=True))}
        for number, cells in enumerate(zip(*columns, strict=True), 1)
    ]
