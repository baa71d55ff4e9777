"""The two kinds of work that a sweep varies: training, and continuing a checkpoint."""

import abc
import contextlib
import dataclasses
import functools
import hashlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import Config, defaults, settings
from harjax.config.data import DataSettings
from harjax.config.finetuning import FinetuneConfig, with_validation
from harjax.config.user_code import Named
from harjax.data.loading import windows_for
from harjax.data.splits import Split, count_folds, labelled, split_windows
from harjax.errors import InputError
from harjax.incremental import learning
from harjax.incremental.finetuning import Finetuning
from harjax.incremental.inputs import Inputs
from harjax.incremental.update import Update
from harjax.models.estimators import is_estimator
from harjax.results.tracking import Tracking
from harjax.storage import workdir as workdirs
from harjax.sweeps import grid as grids
from harjax.sweeps.grid import Point, Trial
from harjax.sweeps.request import Request
from harjax.training import harmless, init_flag, preflight
from harjax.training.fitting import fit_and_score
from harjax.training.loop import Stack
from harjax.training.plan import Plan, plan_of
from harjax.training.program import Program
from harjax.training.run import Run
from harjax.training.scoring import score_runs

log = logging.getLogger(__name__)


class Work(abc.ABC):
    """What a sweep needs to know of its trials, whichever command they stand for.

    Attributes:
        folder: The sweep's workdir.
        config: The settings that the trials share.
        inputs: Fingerprints of what they start from, beside the data.
    """

    command: str
    folder: Path
    config: Any
    inputs: dict[str, str]

    @abc.abstractmethod
    def check(self, request: Request) -> None:
        """Refuses what cannot be varied in this kind of work."""

    @abc.abstractmethod
    def trials_at(self, *points: Point) -> list[Trial]:
        """Returns the trials of some points, once each is known to be able to run."""

    @abc.abstractmethod
    def windows_of(self, config: Any) -> Windows:
        """Returns the windows that a trial is scored on. Trials that read alike get the same object."""

    @abc.abstractmethod
    def model_of(self, config: Any) -> str: ...

    @abc.abstractmethod
    def training_of(self, trial: Trial) -> tuple[Windows, Program | None]:
        """Returns the windows that a trial's plans are of, and their program, if they are of networks."""

    @abc.abstractmethod
    def rows_of(self, trial: Trial, part: str) -> np.ndarray:
        """Returns the `test` or `validation` rows, in the order of the trial's predictions."""

    @abc.abstractmethod
    def claim(self, trial: Trial) -> contextlib.AbstractContextManager[None]:
        """Holds a trial's folder, without waiting for it."""

    @abc.abstractmethod
    def plans(self, trial: Trial) -> list[Plan]:
        """Plans the networks that a trial trains. Pruning judges the first."""

    @abc.abstractmethod
    def score(self, runs: Mapping[Trial, Sequence[Run]], stack: Stack) -> None:
        """Writes the result of each trial whose runs have all finished. `stack` is the last that they were in."""

    @abc.abstractmethod
    def run_alone(self, trial: Trial) -> None:
        """Runs a trial that has no program."""


class Training(Work):
    """Trials of a `Config`."""

    command = "train"

    def __init__(self, folder: Path, config: Config, data: Windows | None) -> None:
        self.folder, self.config = folder, init_flag.with_its_shape(init_flag.opened(config, folder))
        self.inputs = init_flag.inputs_of(self.config)
        self._recipe_of = functools.cache(functools.partial(workdirs.earlier_defaults, folder))
        self._load = functools.cache(lambda source: windows_for(source, data))
        self._references: dict[str, str] = {}
        self._left_out: dict[Path, harmless.LeftOut] = {}
        self._verdicts: dict[tuple, harmless.LeftOut] = {}

    def _at(self, point: Point) -> Config:
        config = grids.at(self.config, point)
        if path := point.get("init"):
            if path not in self._references:
                self._references[path] = init_flag.opened(config, self.folder, one_of_several=True).init
            config = dataclasses.replace(config, init=self._references[path])
        config = init_flag.with_its_shape(config)
        return defaults.with_defaults(config, self._recipe_of(config.model))

    def check(self, request: Request) -> None:
        if self.config.init and "init" in request.axes:
            raise InputError("Give init as a flag or in --grid, not both.")
        grids.check_use([*map(self._at, request.points_to_check())])

    def trials_at(self, *points: Point) -> list[Trial]:
        trials = {}
        for point in points:
            config = grids.resolved(given := self._at(point))
            windows, every_fold = self.windows_of(config), config.folds is not None and config.fold is None
            for fold in range(count_folds(windows, config)) if every_fold else [config.fold]:
                own = dataclasses.replace(config, fold=fold)
                _, split = preflight.checked_split(own, windows, in_a_sweep=True)
                trial = self._harmless(grids.trial_of(own, windows, point), harmless.unchosen(given), split)
                trials[trial.folder] = trial
        return list(trials.values())

    def _harmless(self, trial: Trial, unchosen: list[str], split: Split) -> Trial:
        """Leaves out what would harm on the trial's own training people. It keeps its name."""
        sizes = tuple((name, size) for name in unchosen if (size := getattr(trial.config, name)))
        if not sizes:
            return trial
        if (left_out := harmless.decided(self.folder / trial.folder)) is None:
            windows = self.windows_of(trial.config)
            question = (windows, sizes, hashlib.sha256(split.train.tobytes()).digest())
            if question not in self._verdicts:
                self._verdicts[question] = harmless.harmful(trial.config, unchosen, windows, split.train)
                for note in self._verdicts[question].values():
                    log.info("%s", note)
            left_out = self._verdicts[question]
        self._left_out[trial.folder] = left_out
        return dataclasses.replace(trial, config=harmless.without(trial.config, left_out, unchosen))

    def windows_of(self, config: Config) -> Windows:
        return self._load(settings.project(config, DataSettings))

    def model_of(self, config: Config) -> str:
        return config.model

    def training_of(self, trial: Trial) -> tuple[Windows, Program | None]:
        windows = self.windows_of(trial.config)
        return windows, None if is_estimator(trial.config.model) else Program.of(trial.config, windows.schema)

    def rows_of(self, trial: Trial, part: str) -> np.ndarray:
        windows = self.windows_of(trial.config)
        return labelled(windows, getattr(split_windows(windows, trial.config), part))

    def claim(self, trial: Trial) -> contextlib.AbstractContextManager[None]:
        folder, windows = self.folder / trial.folder, self.windows_of(trial.config)
        inputs, simulated = {"data": windows.fingerprint}, windows.schema.simulated
        extra = harmless.to_record(self._left_out.get(trial.folder, {}))
        return workdirs.claim(
            folder, self.command, trial.config, inputs, patient=False, simulated=simulated, **extra
        )

    def plans(self, trial: Trial) -> list[Plan]:
        windows = self.windows_of(trial.config)
        split, notes = split_windows(windows, trial.config), self._left_out.get(trial.folder, {}).values()
        return [plan_of(self.folder / trial.folder, trial.config, windows, split, notes)]

    def score(self, runs: Mapping[Trial, Sequence[Run]], stack: Stack) -> None:
        score_runs([run for (run,) in runs.values()], stack)

    def run_alone(self, trial: Trial) -> None:
        fit_and_score(self.plans(trial)[0], self.windows_of(trial.config))


class Continuing(Work):
    """Trials of a `FinetuneConfig`. All validate on one share of each class, which none of them scores."""

    command = "finetune"

    def __init__(
        self,
        folder: Path,
        config: FinetuneConfig,
        data: Windows | None,
        checkpoint: str | os.PathLike,
        model: Named | None,
    ) -> None:
        self.folder, self.config = folder, with_validation(config, for_ranking=True)
        self._inputs = Inputs(checkpoint, folder, data, model)
        self.inputs = self._inputs.fingerprints
        self._finetuning = functools.cache(
            lambda trial: Finetuning(Update(self.command, self._inputs, trial.config, folder / trial.folder))
        )

    def check(self, request: Request) -> None:
        if varied := {"holdout", "validation_size"}.intersection(request.compared):
            raise InputError(
                f"With several values of --{min(varied)}, one trial would be chosen on windows that another scores. "
                "Give it as a flag."
            )
        if request.prune and (self.config.per_subject or "per_subject" in request.axes):
            raise InputError("An update of each subject has no one curve to prune by. Leave out --prune.")

    def trials_at(self, *points: Point) -> list[Trial]:
        trials = {}
        for point in points:
            flags = with_validation(grids.at(self.config, point))
            trial = grids.trial_of(flags, self.windows_of(flags), point)
            self._finetuning(trial)  # Making it checks it.
            trials[trial.folder] = trial
        return list(trials.values())

    def windows_of(self, config: FinetuneConfig) -> Windows:
        return self._inputs.windows(config)[0]

    def model_of(self, config: FinetuneConfig) -> str:
        return self._inputs.parent.config.model

    def training_of(self, trial: Trial) -> tuple[Windows, Program | None]:
        update = self._finetuning(trial).update
        return update.with_memory, None if is_estimator(update.parent.config.model) else update.start.program

    def rows_of(self, trial: Trial, part: str) -> np.ndarray:
        return np.concatenate(self._finetuning(trial).rows(part))

    def claim(self, trial: Trial) -> contextlib.AbstractContextManager[None]:
        return self._finetuning(trial).update.claim(patient=False)

    def plans(self, trial: Trial) -> list[Plan]:
        own = self._finetuning(trial)
        return [learning.plan_of_update(own.update, folder, split) for folder, split in own.splits.items()]

    def score(self, runs: Mapping[Trial, Sequence[Run]], stack: Stack) -> None:
        for trial, trained in runs.items():
            if not any(run.diverged or run.halted for run in trained):
                own = self._finetuning(trial)
                own.write_scores(
                    [learning.completed(own.update, run, own.splits[run.workdir]) for run in trained]
                )

    def run_alone(self, trial: Trial) -> None:
        own = self._finetuning(trial)
        own.write_scores(learning.learn(own.update, own.splits, Tracking(self.folder)))
