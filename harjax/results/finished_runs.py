"""What a finished workdir says of itself, and which of its windows another has too."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from datasets_builders.reading.names import listing
from harjax.config import INCIDENTAL, Config
from harjax.config.recipes import recipe_of
from harjax.data.drawing import rank_within
from harjax.errors import InputError
from harjax.results import prediction_files, verdicts
from harjax.results.metrics import Predictions
from harjax.storage import migrate

_NOT_SETTINGS = {
    *INCIDENTAL,
    "format_version",
    "versions",
    "inputs",
    migrate.EARLIER_DEFAULTS,
    "simulated",
    "fold",
}
_EVALUATE_BOTH = "Score each model on the same data with `harjax evaluate`, and compare those workdirs."


@dataclasses.dataclass(frozen=True, eq=False)
class FinishedRun:
    """A run, sweep, update or evaluation, with its predictions of one part."""

    folder: Path
    config: dict[str, Any]
    result: dict[str, Any]
    predictions: Predictions
    caveats: list[str]

    @classmethod
    def opened(cls, folder: Path, part: str) -> Self:
        config, result = migrate.read_config(folder), migrate.read_result(folder)
        if not config:
            raise InputError(f"{folder} is not a workdir of harjax. Give the --workdir of a finished run.")
        outgrown = result and result.get("epochs") not in (None, config.get("epochs"))
        if not result or outgrown or result.get("trials", {}).get("pending"):
            raise InputError(
                f"{folder} has not finished. Run its `harjax {config['command']}` again to resume it."
            )
        predictions = prediction_files.read(folder, part)
        if predictions is None or not len(predictions.label):
            raise InputError(f"{folder} has no predictions of {part} windows.\n{_EVALUATE_BOTH}")
        score = result.get(part) or result["new_subjects"]["after"]
        return cls(folder, config, result, predictions, verdicts.caveats(result, score))

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """What made the predictions. A sweep's are its winner's, or a list where its folds chose several."""
        trials = [own["trial"] for own in (self.result.get("folds") or {}).get("each", ())]
        trials = trials or ([self.result["best_trial"]] if "best_trial" in self.result else [])
        configs = [migrate.read_config(self.folder / trial) for trial in trials] or [self.config]
        found = {
            "model": self.result["model"],
            "checkpoint": configs[0]["inputs"].get("checkpoint", "")[:12] or None,
        }
        unused = set.intersection(*map(_of_other_models, configs))
        for name in (name for name in configs[0] if name not in _NOT_SETTINGS | unused):
            values = {repr(own.get(name)): own.get(name) for own in configs}
            found[name] = configs[0][name] if len(values) == 1 else list(values.values())
        return found

    @property
    def has_places(self) -> bool:
        """An earlier release's predictions do not say where each window is from."""
        return bool(np.all(self.predictions.place["recording"] != "")) and "source" in self.result

    @property
    def names_files(self) -> bool:
        return bool(np.any(self.predictions.place["file"] != ""))

    @property
    def has_whole_people(self) -> bool:
        """Whether it predicts every labelled window of its people, in the data's order."""
        return self.settings.get("split") == "subject" and not self.settings.get("test_positions")


def _of_other_models(config: dict[str, Any]) -> set[str]:
    """Names the settings of a run that its model has no use for."""
    if config["command"] != "train":
        return set()
    by_model = {field.name for field in dataclasses.fields(Config) if field.metadata.get("by_model")}
    return by_model - recipe_of(config["model"]).keys()


def shared_rows(runs: Sequence[FinishedRun]) -> list[np.ndarray]:
    """Returns each run's rows of the windows that all have, in one order, or says why there are none."""
    placed = all(run.has_places for run in runs)
    # A copy that an earlier release prepared names no files, and counts its times otherwise.
    by_place = placed and len({run.names_files for run in runs}) == 1
    for run in runs[1:]:
        if placed:
            _require_one_cut(runs[0], run)
        if not by_place:
            _require_one_order(runs[0], run)
    keys = _keys([run.predictions for run in runs], by_place)
    shared = keys[0]
    for count, (run, own) in enumerate(zip(runs[1:], keys[1:], strict=True), 1):
        if not len(shared := shared[np.isin(shared, own)]):
            raise InputError(f"{_why_apart(runs[:count], run)}\n{_EVALUATE_BOTH}")
    return [np.intersect1d(own, shared, return_indices=True)[1] for own in keys]


def _require_one_cut(first: FinishedRun, other: FinishedRun) -> None:
    ours, theirs = first.result, other.result
    apart = f"{first.folder} and {other.folder} have no window in common"
    if ours["source"].rpartition("@")[2] != theirs["source"].rpartition("@")[2]:
        raise InputError(
            f"{apart}: they read other data, {ours['source']} and {theirs['source']}.\n{_EVALUATE_BOTH}"
        )
    lengths = [own["window_s"] for own in (ours, theirs)]
    if None in lengths or not math.isclose(*lengths, rel_tol=0.005):
        shown = " and ".join("several lengths" if own is None else f"{own:.3g} s" for own in lengths)
        raise InputError(
            f"{apart}: theirs are of {shown}.\nTo compare lengths, use `harjax sweep --grid=window=...`."
        )


def _require_one_order(first: FinishedRun, other: FinishedRun) -> None:
    data = {run.config["inputs"].get("data") for run in (first, other)}
    if len(data) > 1 or None in data or not (first.has_whole_people and other.has_whole_people):
        earlier = min(first, other, key=lambda run: (run.has_places, run.names_files))
        raise InputError(
            f"The windows of {earlier.folder} cannot be matched, as an earlier release did not say where they are from."
            f"\n{_EVALUATE_BOTH}"
        )


def _keys(each: Sequence[Predictions], by_place: bool) -> list[np.ndarray]:
    """Numbers the windows alike in every run. Those that nothing tells apart are matched in their order."""
    names = [np.concatenate([own.subject for own in each])]
    if by_place:
        names += [np.concatenate([own.place[field] for own in each]) for field in ("recording", "start_s")]
    key = np.zeros(len(names[0]), np.int64)
    for column in names:
        key = np.unique(key * len(key) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
    return [
        own * len(key) + rank_within(own)
        for own in np.split(key, np.cumsum([len(own.label) for own in each])[:-1])
    ]


def _why_apart(earlier: Sequence[FinishedRun], run: FinishedRun) -> str:
    ours, theirs = (
        set.intersection(*(set(own.predictions.subject) for own in earlier)),
        set(run.predictions.subject),
    )
    apart = f"{', '.join(str(own.folder) for own in earlier)} and {run.folder} have no window in common"
    if ours & theirs:
        return f"{apart}: they score other windows of the same people."
    return f"{apart}: they score other people, {listing(ours, 12)} against {listing(theirs, 12)}."
