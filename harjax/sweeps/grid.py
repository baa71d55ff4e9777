"""From a config and a grid to the list of trials."""

import dataclasses
import hashlib
import itertools
import json
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from datasets_builders.schema import Windows
from harjax.config import INCIDENTAL, Config, foreign_settings, settings
from harjax.config.defaults import Defaults
from harjax.data.splits import count_folds
from harjax.errors import InputError

log = logging.getLogger(__name__)

Grid = dict[str, list[Any]]

# Trials that differ only in these are repeats of one setting.
REPEATS = ("seed", "split_seed", "fold")
_MOST_TRIALS = 100_000


@dataclasses.dataclass(frozen=True)
class Trial:
    """A resolved config, and its folder within the sweep."""

    config: Config
    folder: Path

    def point(self, names: Iterable[str]) -> dict[str, Any]:
        """Returns the trial's values of some settings."""
        return {name: getattr(self.config, name) for name in names}


def parse(axes: Iterable[str]) -> dict[str, list[str]]:
    """Reads `--grid` flags such as `units=100,175`. Within one value of a list setting, `+` joins."""
    grid: dict[str, list[str]] = {}
    for axis in axes:
        name, equals, text = axis.partition("=")
        if not equals:
            raise InputError(
                f"--grid takes a setting and its values, such as --grid=units=32,64, not {axis!r}."
            )
        name, values = name.strip(), [value.strip() for value in text.split(",") if value.strip()]
        if name in settings.declared(Config) and settings.is_list(Config, name):
            values = [value.replace("+", ",") for value in values]
        grid.setdefault(name, []).extend(values)
    return grid


def checked(grid: Mapping[str, Iterable[Any]]) -> Grid:
    """Converts each value to its setting's type, and keeps each once."""
    converted = {}
    for name, values in grid.items():
        if name in INCIDENTAL and name != "source":
            raise InputError(
                f"--{name} does not change results, so it cannot be on the grid. Pass it as a flag."
            )
        if name == "refit":
            raise InputError("A refit leaves no validation subjects to rank on. Pass --refit as a flag.")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"The grid needs a list of values for {name}, not {values!r}.")
        converted[name] = list(dict.fromkeys(settings.convert(Config, name, value) for value in values))
        if not converted[name]:
            raise InputError(f"The grid has no values for {name}. Give some, such as --grid={name}=1,2.")
    return converted


def expand(
    base: Config, grid: Grid, windows_of: Callable[[Config], Windows], defaults: Defaults
) -> list[Trial]:
    """Lists every combination, for every fold. A setting varies only for the models that use it."""
    points = list(itertools.islice(itertools.product(*grid.values()), _MOST_TRIALS + 1))
    if len(points) > _MOST_TRIALS:
        raise InputError(f"The grid has over {_MOST_TRIALS:,} trials. Split it into several sweeps.")
    configs = [
        dataclasses.replace(base, refit=False, **dict(zip(grid, point, strict=True))) for point in points
    ]
    if unused := set.intersection(*(set(foreign_settings(config)) for config in configs)):
        raise InputError(
            f"No model of this sweep has a use for --{min(unused)}. Leave it out or change the model."
        )
    for model, names in {config.model: foreign_settings(config) for config in configs}.items():
        if names:
            log.info(
                "%s runs without %s, for which it has no use.",
                model,
                ", ".join(f"--{name}" for name in names),
            )
    trials = {}
    for config in configs:
        unset: dict[str, Any] = dict.fromkeys(foreign_settings(config))
        config = defaults.resolve(dataclasses.replace(config, **unset))
        every_fold = config.folds is not None and config.fold is None
        for fold in range(count_folds(windows_of(config), config)) if every_fold else [config.fold]:
            trial = dataclasses.replace(config, fold=fold)
            trials[_name(trial, windows_of(trial), grid)] = trial
    return [Trial(config, Path("trials", name)) for name, config in trials.items()]


def refit_of(best: Trial, best_epoch: int | None, windows: Windows) -> Trial:
    """Returns the run of a trial's settings on everyone that the sweep trained or validated on."""
    config = dataclasses.replace(best.config, refit=True, folds=None, fold=None, fold_pool="all")
    if best.config.folds and best.config.fold_pool == "all":
        config = dataclasses.replace(config, test_size=0)  # Everyone has had a say in the choice.
    if best_epoch:
        # Nothing is left to stop on. A cosine ends at zero, so only its whole length is the same recipe.
        config = dataclasses.replace(
            config, patience=0, epochs=config.epochs if config.schedule == "cosine" else best_epoch
        )
    return Trial(config, Path("refit", _name(config, windows, {"epochs": []})))


def _name(config: Config, windows: Windows, grid: Grid) -> str:
    """Names a trial by what it is, not by its place, so that a larger grid finds it again.

    Settings at their neutral value are left out, so that a release that adds one renames nothing.
    So is `epochs`, so that a larger one continues the trial, unless the grid compares several.
    """
    skipped = {*INCIDENTAL, *(() if "epochs" in grid else ("epochs",))}
    named = {name: value for name, value in vars(config).items() if value and name not in skipped}
    return hashlib.sha256(json.dumps([named, windows.fingerprint], sort_keys=True).encode()).hexdigest()[:12]


def parse_shard(text: str) -> tuple[int, int]:
    """Reads `i/n`."""
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise InputError(f"--shard takes i/n with i from 0 to n - 1, such as 0/4, not {text!r}.")
    return int(index), int(count)
