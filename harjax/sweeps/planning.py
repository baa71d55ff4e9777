"""Turns the points of a sweep into trials: runs of `train`, or with a checkpoint, of `finetune`."""

import abc
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config, settings
from harjax.config.data import DataSettings, SplitSettings
from harjax.config.finetuning import FinetuneConfig, with_epochs, with_validation
from harjax.config.resolution import resolve, with_shape_of
from harjax.data.loading import windows_for
from harjax.data.splits import count_folds, split_windows
from harjax.errors import InputError
from harjax.incremental.finetuning import Finetuning
from harjax.incremental.parent import Parent
from harjax.storage import checkpoints, migrate, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.sweeps import grid as grids
from harjax.sweeps.grid import Point, Trial
from harjax.sweeps.request import Request
from harjax.training.default_augmentations import LeftOut, find_harmful
from harjax.training.plan import blank_checkpoint, refuse_other_data
from harjax.training.training_task import Training, inputs_of
from harjax.training.warm_start import open_init

# The first has no score to rank by. With the others, each trial would have labels of its own.
_NOT_FOR_SWEEPS = ("objective", "pseudo_labels", "pseudo_balance")


class Planner(abc.ABC):
    """Makes a sweep's trials.

    Attributes:
        folder: The sweep's workdir.
        config: The settings that the trials share, as config.json records them.
        flags: Those that the user gave.
        inputs: Fingerprints of what the trials start from, beside the data.
    """

    folder: Path
    config: Any
    flags: dict[str, Any]
    inputs: dict[str, str]

    @abc.abstractmethod
    def check(self, request: Request) -> None:
        """Refuses what cannot be varied in this kind of sweep."""

    @abc.abstractmethod
    def trials_at(self, point: Point) -> list[Trial]:
        """Returns a point's checked trials: one, or one for each fold."""

    @abc.abstractmethod
    def windows_of(self, config: Any) -> Windows:
        """Returns the windows that a config reads. Configs that read alike get the same object."""


class TrainingPlanner(Planner):
    """Makes the trials of a `Config`."""

    def __init__(self, folder: Path, stored: dict[str, Any], config: Config, data: Windows | None) -> None:
        self.folder, self.flags, self._defaults = folder, settings.given(config), workdirs.defaults_in(stored)
        self._given, (self.config, parent) = config, open_init(config, folder, stored)
        self.inputs = inputs_of(parent)
        self._parents: dict[Any, tuple[Any, Checkpoint | None]] = {config.init: (self.config.init, parent)}
        self._load = functools.cache(lambda source: windows_for(source, data))
        self._verdicts: dict[tuple, LeftOut] = {}

    def _at(self, point: Point) -> tuple[Config, Checkpoint | None]:
        """Returns a point's config and its parent. A parent on the grid that has changed is a new value."""
        config = grids.at(self._given, point)
        if (path := config.init) not in self._parents:
            shaped, parent = open_init(config, self.folder, {})
            self._parents[path] = shaped.init, parent
        checksum, parent = self._parents[path]
        config = dataclasses.replace(config, init=checksum)
        return with_shape_of(parent.config, parent.schema.rate_hz, config) if parent else config, parent

    def check(self, request: Request) -> None:
        if self.config.init and "init" in request.axes:
            raise InputError("Give init as a flag or in --grid, not both.")
        grids.check_use([self._at(point)[0] for point in request.points_to_check()])

    def trials_at(self, point: Point) -> list[Trial]:
        config, parent = self._at(point)
        config = resolve(grids.for_a_trial(config), self._defaults)
        if refused := settings.given(config).keys() & _NOT_FOR_SWEEPS:
            raise InputError(
                f"A sweep takes no --{min(refused)}. Use it with `harjax train`, whose run a sweep takes as --init."
            )
        flags = settings.given(grids.for_a_trial(grids.at(self._given, point)))
        # Old defaults of a workdir count as given, so they are not checked for harm.
        flags = dict(self._defaults.get(config.model, {})) | flags
        windows = self.windows_of(config)
        if config.folds is None or config.fold is not None:
            return [self._trial(config, flags, parent, point)]
        return [
            self._trial(
                dataclasses.replace(config, fold=fold), flags | {"fold": fold}, parent, point | {"fold": fold}
            )
            for fold in range(count_folds(windows, config))
        ]

    def _trial(
        self,
        config: Config,
        flags: dict[str, Any],
        parent: Checkpoint | None,
        point: Point,
        within: str = "trials",
    ) -> Trial:
        windows = self.windows_of(config)
        workdir = self.folder / (folder := grids.folder_of(config, windows, point, within))
        task = Training(
            workdir, migrate.read_config(workdir), flags, config, windows, parent, self._find_harmful
        )
        return Trial(folder, task, point)

    def _find_harmful(
        self, config: Config, names: Sequence[str], windows: Windows, rows: np.ndarray
    ) -> LeftOut:
        """Trials with the same training rows and augmentations share a verdict."""
        question = (
            windows,
            hashlib.sha256(rows.tobytes()).digest(),
            *((name, getattr(config, name)) for name in names),
        )
        if question not in self._verdicts:
            self._verdicts[question] = find_harmful(config, names, windows, rows)
        return self._verdicts[question]

    def windows_of(self, config: Config) -> Windows:
        return self._load(settings.project(config, DataSettings))

    def refit_of(self, best: Trial, best_epoch: int | None) -> Trial:
        """Returns the run of a trial's settings on everyone that the sweep trained or validated on."""
        changes: dict[str, Any] = {"refit": True, "folds": None, "fold": None, "fold_pool": "all"}
        if best.config.folds and best.config.fold_pool == "all":
            changes["test_size"] = 0  # Everyone has taken part in choosing the settings.
        if best_epoch is not None:
            # Nothing is left to stop on. A cosine ends at zero, so only its whole length is the same recipe.
            changes |= {
                "patience": 0,
                "epochs": best.config.epochs if best.config.schedule == "cosine" else max(best_epoch, 1),
            }
        # The best trial's augmentations count as given, so that they stay as they are.
        flags = (
            best.task.flags
            | {name: getattr(best.config, name) for name in ("mirroring", "rotation")}
            | changes
        )
        config = dataclasses.replace(best.config, **changes)
        return self._trial(config, flags, self._at(best.varied)[1], {"epochs": config.epochs}, "refit")


class UpdatePlanner(Planner):
    """Makes the trials of a `FinetuneConfig`. All validate on one share of each class, which none of them scores."""

    def __init__(self, folder: Path, parent: Parent, config: FinetuneConfig) -> None:
        self.folder, self._parent, self.config = folder, parent, with_validation(config, for_ranking=True)
        self.flags, self.inputs = parent.flags | settings.given(config), parent.inputs

    def check(self, request: Request) -> None:
        if varied := {"holdout", "validation_size"}.intersection(request.compared):
            raise InputError(
                f"With several values of --{min(varied)}, one trial would be chosen on windows that another scores. "
                "Give it as a flag."
            )
        if request.prune and (self.config.per_subject or "per_subject" in request.axes):
            raise InputError("An update of each subject has no one curve to prune by. Leave out --prune.")

    def trials_at(self, point: Point) -> list[Trial]:
        config = with_epochs(with_validation(grids.at(self.config, point)))
        folder = grids.folder_of(config, self.windows_of(config), point)
        return [Trial(folder, Finetuning(self.folder / folder, self._parent, config), point)]

    def windows_of(self, config: FinetuneConfig) -> Windows:
        return self._parent.windows(config).new


def refuse_other_reading(workdir: Path, windows: Windows) -> None:
    """Refuses to add trials if the same files no longer give the windows that a finished trial had."""
    for result in workdir.glob("trials/*/result.json"):
        stored = migrate.read_config(result.parent)
        is_of_these_files = (stored["command"], stored["inputs"]["data"]) == ("train", windows.fingerprint)
        if is_of_these_files and (trained := checkpoints.newest_sound(result.parent)[0]):
            blank = blank_checkpoint(
                trained.config, windows, split_windows(windows, settings.from_json(SplitSettings, stored))
            )
            refuse_other_data(workdir, trained, blank)
            return
