"""`harjax compare`: finished runs on the windows that they share."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from datasets_builders.errors import InputError, unknown
from harjax.buckets.paths import as_path
from harjax.data.class_mapping import class_key
from harjax.data.splits import in_natural_order
from harjax.results import measures, prediction_files
from harjax.results.bootstrap import CONFIDENCE, SubjectBootstrap
from harjax.results.finished_runs import FinishedRun, shared_rows
from harjax.results.measures import MEASURES, Tally

Workdir = str | os.PathLike
_UNSET: tuple = (None, [])


def compare(
    *runs: Workdir | Sequence[Workdir], part: Literal["test", "validation"] = "test"
) -> dict[str, Any]:
    """Scores finished runs on the windows that they share, and holds each against the first.

    It reads their predictions, and so needs neither their data nor their models.

    Args:
        *runs: Two or more workdirs of `train`, `sweep`, `finetune` or `evaluate`, or a list of them.
        part: Whose predictions to compare. To choose among the runs, take `validation`.

    Returns:
        The shared `windows` and `subjects`, the `settings` that differ with each run's value, any `warnings`, and
        `runs`. Each of those has its `workdir`, its `caveats`, and its `accuracy`, `macro_f1` and `balanced_accuracy`.
        All but the first have `gain` over it: for each measure a `difference` and its paired `interval`, and the
        F1 of the `classes` and accuracy of the `subjects` that changed, from the greatest loss to the greatest gain.

    Raises:
        InputError: If a run is unfinished, or they have no window in common.

    Examples:
        >>> for model in ("knn", "forest"):
        ...     _ = harjax.train(harjax.Config(dataset="uci_har", model=model), f"runs/{model}")
        >>> _, forest = harjax.compare("runs/knn", "runs/forest")["runs"]
        >>> low, high = forest["gain"]["accuracy"]["interval"]
    """
    places = [place for given in runs for place in (given if isinstance(given, list | tuple) else [given])]
    if len(places) < 2:
        raise InputError("compare takes two or more workdirs, as in `harjax compare runs/a runs/b`.")
    if part not in prediction_files.NAMES:
        raise unknown("part", part, prediction_files.NAMES)
    opened = [FinishedRun.opened(as_path(place), part) for place in places]  # type: ignore[arg-type]
    classes, subject, label, answers, warnings = _in_common(opened)
    tallies = [measures.tallies(subject, label, predicted, len(classes)) for predicted in answers]
    bootstrap = SubjectBootstrap(tallies[0])
    described = [
        {
            "workdir": str(run.folder),
            "caveats": run.caveats,
            **measures.measured(_total(people)),
            "gain": None if run is opened[0] else _gain(tallies[0], people, classes, bootstrap),
        }
        for run, people in zip(opened, tallies, strict=True)
    ]
    return {
        "part": part,
        "windows": len(label),
        "subjects": in_natural_order(tallies[0]),
        "confidence": CONFIDENCE,
        "settings": _differing(opened),
        "runs": described,
        "warnings": warnings,
    }


def _in_common(
    runs: Sequence[FinishedRun],
) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Returns all the classes, the shared windows' subjects and labels, each run's answers, and what was left out."""
    names: dict[str, str] = {}
    labels, answers = [], []
    shared = [run.predictions.of(rows) for run, rows in zip(runs, shared_rows(runs), strict=True)]
    for own in shared:
        keys = [*map(class_key, own.classes)]
        names |= {key: name for key, name in zip(keys, own.classes, strict=True) if key not in names}
        index = np.array([list(names).index(key) for key in keys])
        labels.append(index[own.label])
        answers.append(index[own.predicted])
    agreed = np.all(np.equal(labels, labels[0]), axis=0)
    if not agreed.any():
        raise InputError(
            "The runs give every shared window other labels. Name the classes alike in all of them."
        )
    warnings = [
        f"Left out {len(run.predictions.label) - len(agreed):,} windows of {run.folder} that another run lacks."
        for run in runs
        if len(run.predictions.label) > len(agreed)
    ]
    if not agreed.all():
        warnings.append(f"Left out {np.sum(~agreed):,} shared windows whose labels differ between the runs.")
    return (
        list(names.values()),
        shared[0].subject[agreed],
        labels[0][agreed],
        np.array(answers)[:, agreed],
        warnings,
    )


def _total(people: dict[str, Tally]) -> Tally:
    return np.sum(list(people.values()), axis=0)


def _gain(
    first: dict[str, Tally], other: dict[str, Tally], classes: Sequence[str], bootstrap: SubjectBootstrap
) -> dict[str, Any]:
    gain: dict[str, Any] = {}
    for name in MEASURES:
        lead = bootstrap.scores([other], name) - bootstrap.scores([first], name)
        gain[name] = {"difference": float(lead[0]), "interval": bootstrap.interval(lead, lowest=-1)}
    of_classes = measures.f1_scores(_total(other)) - measures.f1_scores(_total(first))
    of_people = {name: measures.accuracy(other[name]) - measures.accuracy(first[name]) for name in first}
    return gain | {
        "classes": _changed(dict(zip(classes, of_classes, strict=True))),
        "subjects": _changed(of_people),
    }


def _changed(differences: dict[str, Any]) -> dict[str, float]:
    return {
        name: float(differences[name])
        for name in sorted(differences, key=differences.__getitem__)
        if differences[name]
    }


def _differing(runs: Sequence[FinishedRun]) -> dict[str, list[Any]]:
    """Lists the settings that differ among the runs that have a use for them."""
    found = {}
    for name in dict.fromkeys(name for run in runs for name in run.settings):
        first, *others = (run.settings[name] for run in runs if name in run.settings)
        if any(value != first and not (value in _UNSET and first in _UNSET) for value in others):
            found[name] = [run.settings.get(name) for run in runs]
    return found
