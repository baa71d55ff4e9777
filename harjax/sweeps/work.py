"""The two kinds of work that a sweep varies: training, and continuing a checkpoint."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.data import DataSettings
from harjax.config.user_code import Named
from harjax.data.loading import windows_for
from harjax.errors import InputError
from harjax.incremental.finetuning import finetune
from harjax.incremental.shots import within_recordings
from harjax.incremental.update import Update
from harjax.storage import workdir as workdirs
from harjax.sweeps import grid as grids
from harjax.sweeps.grid import Trial
from harjax.training import init_flag, preflight
from harjax.training.fitting import fit_and_score

_VALIDATION_SIZE = 0.2


class Training:
    """Trials of a `Config`."""

    def __init__(self, folder: Path, config: Any, data: Windows | None) -> None:
        self.folder, self.config = folder, init_flag.with_its_shape(init_flag.opened(config, folder))
        self.inputs = init_flag.inputs_of(self.config)
        self._defaults = workdirs.defaults_of(folder)
        self._load = functools.cache(lambda source: windows_for(source, data))

    def windows_of(self, config: Any) -> Windows:
        return self._load(settings.project(config, DataSettings))

    def model_of(self, config: Any) -> str:
        return config.model

    def trials_at(self, *points: dict[str, Any]) -> list[Trial]:
        """Returns the trials of some points, once each is known to be able to run."""
        found = grids.expand(self.config, points, self.windows_of, self._defaults)
        for trial in found:
            preflight.checked_split(trial.config, self.windows_of(trial.config), for_ranking=True)
        return found

    def run_alone(self, trial: Trial) -> None:
        """Runs a trial that no stack takes."""
        windows = self.windows_of(trial.config)
        fit_and_score(trial.plan(self.folder, windows), windows)


class Continuing(Training):
    """Trials of a `FinetuneConfig`, which run one after another. Each validates on windows that it does not score."""

    def __init__(
        self,
        folder: Path,
        config: Any,
        data: Windows | None,
        checkpoint: str | os.PathLike,
        model: Named | None,
    ) -> None:
        size = _VALIDATION_SIZE if config.validation_size is None else config.validation_size
        self.folder, self.config = folder, dataclasses.replace(config, validation_size=size)
        self._update = functools.cache(
            lambda flags: Update("finetune", checkpoint, flags, folder, data, model)
        )
        self._finetune = functools.partial(finetune, checkpoint, data=data, model=model)
        self.inputs = {"checkpoint": self._update(self.config).parent.identity}

    def windows_of(self, config: Any) -> Windows:
        return self._update(config).windows

    def model_of(self, config: Any) -> str:
        return self._update(config).parent.config.model

    def trials_at(self, *points: dict[str, Any]) -> list[Trial]:
        trials = {}
        for point in points:
            flags = grids.at(self.config, point)
            if not len(within_recordings(self.windows_of(flags), flags).validation):
                raise InputError(
                    "A sweep ranks updates on validation windows, and has none. Raise validation_size."
                )
            trials[Path("trials", grids.name_of(flags, self.windows_of(flags), point))] = flags
        return [Trial(flags, folder) for folder, flags in trials.items()]

    def run_alone(self, trial: Trial) -> None:
        self._finetune(dataclasses.replace(trial.config, track=()), self.folder / trial.folder)
