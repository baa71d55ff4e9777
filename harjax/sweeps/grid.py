"""From a config and a grid to the list of trials."""

import dataclasses
import hashlib
import itertools
import json
import logging
import math
import re
import typing
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from datasets_builders.errors import unknown
from datasets_builders.schema import Windows
from harjax.config import INCIDENTAL, Config, code_settings, settings, unused_settings, user_code
from harjax.config.code_settings import PREFIXES
from harjax.config.finetuning import FinetuneConfig
from harjax.errors import InputError
from harjax.training.task import Task

log = logging.getLogger(__name__)

Grid = dict[str, list[Any]]
Point = dict[str, Any]
# The settings that a sweep may vary beside those of `Config`, such as `model.NAME`.
ExtraSettings = Mapping[str, settings.Declaration]
NO_EXTRA_SETTINGS: ExtraSettings = {}

# Trials that differ only in these are repeats of one setting.
REPEATS = ("seed", "split_seed", "fold")
_SETTINGS = settings.declared(FinetuneConfig) | settings.declared(Config)
_MOST_TRIALS = 100_000


@dataclasses.dataclass(frozen=True)
class Trial:
    """A task of a sweep. Trials are equal if their folders are.

    Attributes:
        folder: Its folder, within the sweep's.
        task: Its work.
        varied: Its values of the settings that the sweep varies, as they were given.
    """

    folder: Path
    task: Task = dataclasses.field(compare=False)
    varied: Point = dataclasses.field(compare=False)

    @property
    def config(self) -> Any:
        """Its resolved config, or the flags of its fine-tune."""
        return self.task.config

    @property
    def label(self) -> str:
        """Its settings as flags, by which messages name it."""
        return settings.as_flags(self.point(self.varied)) or "The one trial"

    def point(self, names: Iterable[str]) -> Point:
        """Returns its values of some settings. `init` is the grid's path, where the config has a checksum."""
        values = vars(self.config) | {"init": self.varied.get("init")}
        return {
            name: self._of_its_code(name) if name.startswith(PREFIXES) else values.get(name) for name in names
        }

    def _of_its_code(self, flag: str) -> Any:
        role, _, name = flag.partition(".")
        return code_settings.values_in(self.config, role).get(name)


def parse(axes: Iterable[str], flag: str = "grid") -> dict[str, list[str]]:
    """Reads `--grid` flags such as `units=100,175`. Within one value of a list setting, `+` joins."""
    grid: dict[str, list[str]] = {}
    for axis in axes:
        name, equals, text = axis.partition("=")
        if not equals:
            raise InputError(
                f"--{flag} takes a setting and its values, such as --{flag}=units=32,64, not {axis!r}."
            )
        name, values = name.strip(), [value.strip() for value in text.split(",") if value.strip()]
        if name in _SETTINGS and typing.get_origin(_SETTINGS[name][1]) is tuple:
            values = [value.replace("+", ",") for value in values]
        grid.setdefault(name, []).extend(values)
    return grid


def as_flag(name: str, values: Iterable[Any]) -> str:
    """Undoes `parse`, for one axis."""
    texts = ("none" if value is None else settings.as_text(user_code.as_given(value)) for value in values)
    return f"{name}={','.join(text.replace(',', '+') for text in texts)}"


def declared_for(config: Any, axes: Mapping[str, Any]) -> ExtraSettings:
    """Collects the settings that `Config` lacks: a fine-tune's, and those of code that is shared or on an axis."""
    every = settings.declared(config.__class__)
    extra = {name: every[name] for name in every if name not in settings.declared(Config)}
    for role in user_code.ROLES:
        for value in (
            axes[role] if isinstance(axes.get(role), list | tuple) else [getattr(config, role, None)]
        ):
            extra |= code_settings.declared(user_code.reference_to(value, role), role)
    return extra


def convert(name: str, value: Any, extra: ExtraSettings) -> Any:
    """Returns a value as its setting's type."""
    if (name, value) == ("init", "none"):  # A flag has no other way to say it.
        return None
    if name in extra:
        return code_settings.convert(extra[name], value)
    return settings.convert(
        Config, name, user_code.reference_to(value, name) if name in user_code.ROLES else value
    )


def is_number(name: str, extra: ExtraSettings) -> bool:
    """Whether a setting takes one number."""
    known = _SETTINGS | dict(extra)
    return name in known and known[name][1] in (int, float)


def is_range(name: str, value: Any) -> bool:
    """Whether a value is written as a search's range, such as `16:128`."""
    if name.startswith(PREFIXES):  # Flags are read before the user's code is, so its types are not known yet.
        return isinstance(value, str) and bool(re.match(r"[-+.\deE\s]+:", value))
    return is_number(name, NO_EXTRA_SETTINGS) and isinstance(value, str) and ":" in value


def check_axis(name: str, extra: ExtraSettings) -> None:
    """Refuses what a sweep cannot vary."""
    if name in extra:
        return
    if name.startswith(PREFIXES):
        raise code_settings.unknown_setting(name, extra)
    if name.endswith("_settings"):
        raise InputError(
            f"Your code's own setting is varied as {name.removesuffix('_settings')}.NAME, not as {name}."
        )
    if name not in _SETTINGS and (meant := [each for each in extra if each.endswith(f".{name}")]):
        raise InputError(f"Your code's own setting is varied as {meant[0]}, not as {name}.")
    if name not in _SETTINGS:
        raise unknown("setting", name, settings.declared(Config))
    if name not in settings.declared(Config):
        raise InputError(f"{name} is a setting of an update. Give the --checkpoint that the trials continue.")
    if name in INCIDENTAL and name != "source":
        raise InputError(f"--{name} does not change results, so it cannot be on the grid. Pass it as a flag.")
    if name == "refit":
        raise InputError("A refit leaves no validation subjects to rank on. Pass --refit as a flag.")


def checked(grid: Mapping[str, Iterable[Any]], extra: ExtraSettings = NO_EXTRA_SETTINGS) -> Grid:
    """Converts each value to its setting's type, and keeps each once."""
    converted = {}
    for name, values in grid.items():
        check_axis(name, extra)
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"The grid needs a list of values for {name}, not {values!r}.")
        values = list(values)
        if ranges := [value for value in values if is_range(name, value)]:
            raise InputError(
                f"A range stands alone in a search: give --search={name}={ranges[0]} and --trials."
            )
        converted[name] = list(dict.fromkeys(convert(name, value, extra) for value in values))
        if not converted[name]:
            raise InputError(f"The grid has no values for {name}. Give some, such as --grid={name}=1,2.")
    return converted


def points(grid: Grid) -> list[Point]:
    """Lists every combination of a grid's values."""
    if math.prod(map(len, grid.values())) > _MOST_TRIALS:
        raise InputError(f"The grid has over {_MOST_TRIALS:,} trials. Draw some of them with --trials.")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def at(base: Any, point: Point) -> Any:
    """Returns the config of a point. A setting of the user's own code goes only to the code that has it."""
    plain = {name: value for name, value in point.items() if not name.startswith(PREFIXES)}
    if strays := plain.keys() - vars(base):
        raise unknown("setting", min(strays), vars(base))
    config = dataclasses.replace(base, **plain)
    of_code = (point.keys() - plain) & declared_for(config, {}).keys()
    return code_settings.with_values(config, {name: point[name] for name in of_code})


def check_use(configs: Sequence[Config]) -> None:
    """Refuses a setting that no model of the sweep uses, and says which models run without which."""
    unused = dict.fromkeys((config.model, *unused_settings(config)) for config in configs)
    if by_all := set.intersection(*(set(names) for _, *names in unused)):
        name, advice = min(by_all), "Leave it out or change the model."
        if any(f"model.{name}" in code_settings.declared(model) for model, *_ in unused):
            advice = f"The network's own is called model.{name}."
        raise InputError(f"No model of this sweep has a use for --{name}. {advice}")
    for model, *names in unused:
        if names:
            log.info("%s runs without --%s, for which it has no use.", model, ", --".join(names))


def for_a_trial(config: Config) -> Config:
    """Drops the settings that a point's model has no use for, and `refit`, which is for the sweep's end."""
    unset: dict[str, Any] = dict.fromkeys(unused_settings(config))
    return dataclasses.replace(config, refit=False, **unset)


def has_several_folds(trials: Iterable[Trial]) -> bool:
    """Whether one trial's validation people are another's test people, by cross-validation."""
    return len({getattr(trial.config, "fold", None) for trial in trials}) > 1


def folder_of(config: Any, windows: Windows, varied: Collection[str], within: str = "trials") -> Path:
    """Names a trial's folder by a hash of its settings and data, so that a larger grid finds it again.

    Settings at their neutral value are left out, so that a release that adds one renames nothing.
    So is `epochs`, so that a larger one continues the trial, unless the grid compares several.
    """
    skipped = {*INCIDENTAL, *(() if "epochs" in varied else ("epochs",))}
    named = {name: value for name, value in vars(config).items() if value and name not in skipped}
    digest = hashlib.sha256(json.dumps([named, windows.fingerprint], sort_keys=True).encode())
    return Path(within, digest.hexdigest()[:12])
