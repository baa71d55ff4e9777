"""`harjax compare`: scores finished runs on the windows that they share."""

import dataclasses
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.names import listing
from harjax.config import INCIDENTAL, Config
from harjax.config.recipes import recipe_of
from harjax.data.class_mapping import class_key
from harjax.data.splits import in_natural_order
from harjax.results import measures, prediction_files, verdicts
from harjax.results.bootstrap import CONFIDENCE, paired_difference
from harjax.results.measures import MEASURES, Tally
from harjax.results.metrics import Predictions
from harjax.storage import migrate
from harjax.storage.files import read_json
from harjax.storage.remote.paths import as_path

Workdir = str | os.PathLike

_NOT_SETTINGS = {
    *INCIDENTAL,
    "format_version",
    "versions",
    "inputs",
    migrate.EARLIER_DEFAULTS,
    "simulated",
    "fold",
}
_BY_MODEL = {field.name for field in dataclasses.fields(Config) if field.metadata.get("by_model")}
_EVALUATE_BOTH = "Score each model on the same data with `harjax evaluate`, and compare those workdirs."


class _Run(NamedTuple):
    folder: Path
    config: dict[str, Any]
    result: dict[str, Any]
    predictions: Predictions
    settings: dict[str, Any]


def compare(
    *runs: Workdir | Sequence[Workdir], part: Literal["test", "validation"] = "test"
) -> dict[str, Any]:
    """Scores finished runs on the windows that they share, and compares each with the first.

    It reads their predictions, and so needs neither their data nor their models. A parent and its child are compared
    on the child's windows.

    Args:
        *runs: Two or more workdirs of `train`, `sweep`, `finetune` or `evaluate`, or a list of them.
        part: Whose predictions to compare. To choose among the runs, take `validation`.

    Returns:
        The shared `windows` and `subjects`, the `settings` that differ with each run's value, any `warnings`, and
        `runs`. Each of those has its `workdir`, its `caveats`, and its `accuracy`, `macro_f1` and `balanced_accuracy`.
        All but the first have `gain` over it: for each metric a `difference` and its paired `interval`, and the
        F1 of the `classes` and accuracy of the `subjects` that changed, from the greatest loss to the greatest gain.

    Raises:
        InputError: If a run is unfinished, or they have no window in common.

    Examples:
        >>> for model in ("knn", "forest"):
        ...     _ = harjax.train(harjax.Config(dataset="uci_har", model=model), f"runs/{model}")
        >>> _, forest = harjax.compare("runs/knn", "runs/forest")["runs"]
        >>> low, high = forest["gain"]["accuracy"]["interval"]
    """
    paths = [path for given in runs for path in (given if isinstance(given, list | tuple) else [given])]
    if len(paths) < 2:
        raise InputError("compare takes two or more workdirs, as in `harjax compare runs/a runs/b`.")
    if part not in prediction_files.PARTS:
        raise unknown("part", part, prediction_files.PARTS)
    folders = [as_path(path) for path in paths]  # type: ignore[arg-type]
    finished = [_read_run(folder, part, folders) for folder in folders]
    shared = [run.predictions.of(rows) for run, rows in zip(finished, _match_windows(finished), strict=True)]

    # Runs may order and spell their classes differently.
    classes = {class_key(name): name for run in reversed(shared) for name in run.classes}
    numbers = [np.array([list(classes).index(class_key(name)) for name in run.classes]) for run in shared]
    labels = np.array([number[run.label] for number, run in zip(numbers, shared, strict=True)])
    if not (kept := (labels == labels[0]).all(axis=0)).any():
        raise InputError("The runs label every shared window differently. Give their classes the same names.")
    tallies = [
        measures.tallies(run.subject[kept], labels[0, kept], number[run.predicted[kept]], len(classes))
        for number, run in zip(numbers, shared, strict=True)
    ]
    windows = int(kept.sum())
    return {
        "part": part,
        "windows": windows,
        "subjects": in_natural_order(tallies[0]),
        "confidence": CONFIDENCE,
        "settings": _differing_settings([run.settings for run in finished]),
        "runs": [
            {
                "workdir": str(run.folder),
                "caveats": verdicts.caveats(
                    run.result, run.result.get(part) or run.result["new_subjects"]["after"]
                ),
                **measures.measured(sum(people.values())),  # type: ignore[arg-type]
                "gain": None if people is tallies[0] else _gain(tallies[0], people, classes.values()),
            }
            for run, people in zip(finished, tallies, strict=True)
        ],
        "warnings": [
            f"Left out {left_out:,} windows of {run.folder} that another run lacks or labels differently."
            for run in finished
            if (left_out := len(run.predictions.label) - windows)
        ],
    }


def _read_run(folder: Path, part: str, others: Sequence[Path]) -> _Run:
    config, result = migrate.read_config(folder), migrate.read_result(folder)
    if not config:
        raise InputError(f"{folder} is not a workdir of harjax. Give the --workdir of a finished run.")
    # A run that was given more epochs keeps its old result until it finishes again.
    stale = result.get("epochs") not in (None, config.get("epochs"))
    if not result or stale or result.get("trials", {}).get("pending"):
        raise InputError(f"{folder} has not finished. Run `harjax {config['command']}` again to resume it.")
    for child in others if part == "test" else ():
        if _is_parent(folder, result, child) and (predictions := prediction_files.read(child, "parent")):
            # The parent's own test people are others, but its child has stored its answers for the new ones.
            scores = migrate.read_result(child)
            before = scores["parent"]["test"] if "parent" in scores else scores["new_subjects"]["before"]
            return _Run(
                folder, config, scores | {"test": before}, predictions, _read_settings(folder, result)
            )
    if not (predictions := prediction_files.read(folder, part)) or not len(predictions.label):
        raise InputError(f"{folder} has no predictions of {part} windows.\n{_EVALUATE_BOTH}")
    return _Run(folder, config, result, predictions, _read_settings(folder, result))


def _is_parent(folder: Path, result: dict[str, Any], child: Path) -> bool:
    """Whether the model of a workdir is the one that another was fine-tuned or started from."""
    config = migrate.read_config(child)
    wanted = config.get("inputs", {}).get("checkpoint") or str(config.get("init")).removeprefix("checkpoint@")
    run = folder / ((result.get("refit") or {}).get("folder") or result.get("best_trial") or "")
    return any(
        read_json(head)["checksum"].startswith(wanted) for head in run.glob("checkpoints/*/checkpoint.json")
    )


def _read_settings(folder: Path, result: dict[str, Any]) -> dict[str, Any]:
    """Returns the settings that made the predictions. A sweep's are its winner's, or a list if its folds differ."""
    winners = (result.get("folds") or {}).get("each") or [{"trial": result.get("best_trial") or ""}]
    values: dict[str, dict[str, Any]] = defaultdict(dict)
    for winner in winners:
        config = migrate.read_config(folder / winner["trial"])
        checkpoint = config["inputs"].get("checkpoint", "")[:12] or None
        for name, value in ({"model": result["model"], "checkpoint": checkpoint} | config).items():
            if name not in _NOT_SETTINGS and _applies(name, config):
                values[name][repr(value)] = value
    return {name: [*seen.values()] if len(seen) > 1 else seen.popitem()[1] for name, seen in values.items()}


def _applies(name: str, config: dict[str, Any]) -> bool:
    """Says whether a run's model has a use for a setting."""
    return config["command"] != "train" or name not in _BY_MODEL or name in recipe_of(config["model"])


def _differing_settings(settings: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """Lists the settings that differ among the runs that have them. An empty list is the same as None."""
    values = defaultdict(list)
    for run in settings:
        for name, value in run.items():
            values[name].append(None if value == [] else value)
    return {
        name: [run.get(name) for run in settings]
        for name, seen in values.items()
        if seen.count(seen[0]) < len(seen)
    }


def _match_windows(runs: Sequence[_Run]) -> np.ndarray:
    """Returns [runs, shared windows]: each run's rows of the windows that all of them have.

    Windows are matched by subject, recording and start, if every run has those. Windows that are alike in all of
    these are matched in their order.
    """
    has_sources = all("source" in run.result for run in runs)
    # Starts are comparable only if all runs or none count them within a user's own files.
    kinds = {
        (bool(first["recording"]), bool(first["file"]))
        for first in (run.predictions.place[0] for run in runs)
    }
    by_place, indexes = has_sources and len(kinds) == 1 and any(*kinds), []
    for run in runs:
        if has_sources:
            _require_same_windows(runs[0], run)
        if not by_place:
            _require_same_order(runs[0], run)
        place, rows = run.predictions.place[["recording", "start_s"]].tolist(), defaultdict(list)
        for row, subject in enumerate(run.predictions.subject.tolist()):
            rows[subject, by_place and place[row]].append(row)
        indexes.append(rows)
    matches = [match for key in indexes[0] for match in zip(*(rows[key] for rows in indexes), strict=False)]
    if not matches:
        people = "".join(f"\n  {run.folder}: subjects {listing(run.predictions.subject, 12)}" for run in runs)
        raise InputError(
            f"The runs have no window in common: they score other people, or other windows of them.{people}"
            f"\n{_EVALUATE_BOTH}"
        )
    return np.transpose(matches)


def _require_same_windows(first: _Run, run: _Run) -> None:
    """Refuses runs in which the same recording and start would be different windows."""
    refusal = f"{first.folder} and {run.folder} have no window in common"
    ours, theirs = first.result["source"], run.result["source"]
    if ours.rpartition("@")[2] != theirs.rpartition("@")[2]:
        raise InputError(f"{refusal}: they read other data, {ours} and {theirs}.\n{_EVALUATE_BOTH}")
    ours, theirs = first.result["window_s"], run.result["window_s"]
    if not (ours and theirs and math.isclose(ours, theirs, rel_tol=0.005)):
        lengths = " and ".join(
            f"{length:.3g} s" if length else "several lengths" for length in (ours, theirs)
        )
        raise InputError(
            f"{refusal}: theirs are of {lengths}.\nTo compare lengths, use `harjax sweep --grid=window=...`."
        )


def _require_same_order(first: _Run, run: _Run) -> None:
    """Refuses a run unless it predicts all the windows of its people, from the same data as the first."""
    same_data = first.config["inputs"].get("data") == run.config["inputs"].get("data", "")
    if not same_data or run.settings.get("split") != "subject" or run.settings.get("test_positions"):
        raise InputError(
            "Not all of the runs say where their windows are from. Such runs can be compared only if they read "
            f"the same data and split it by subject.\n{_EVALUATE_BOTH}"
        )


def _gain(first: dict[str, Tally], other: dict[str, Tally], classes: Iterable[str]) -> dict[str, Any]:
    before, after = np.array([list(first.values()), list(other.values())])
    return {
        **{name: paired_difference([other], [first], name) for name in MEASURES},
        "classes": _changes(classes, measures.f1_scores(sum(after)) - measures.f1_scores(sum(before))),
        "subjects": _changes(first, measures.accuracy(after) - measures.accuracy(before)),
    }


def _changes(names: Iterable[str], differences: np.ndarray) -> dict[str, float]:
    return {name: change for change, name in sorted(zip(differences.tolist(), names, strict=True)) if change}
