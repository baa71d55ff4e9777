"""Resolves a config: fills in every setting that the user left unset.

A setting comes from the first of these that has it: the user, the checkpoint of `--init`, the workdir that is being
resumed, and the model's recipe. A resolved config stays flat, as flags, grids and stored files are.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from harjax.config import Config, code_settings, settings, user_code
from harjax.config.model import ModelSettings
from harjax.errors import InputError

Flags = TypeVar("Flags", bound=Any)
# A workdir's defaults: a table called `flags` for any model, and a table for each model by its name.
Defaults = Mapping[str, Mapping[str, Any]]

# These change no weight's shape or meaning, or are inherited by a rule of their own.
_NOT_SHAPE = ("model", "model_settings", "objective", "dtype", "flat_channels", "feature_rate_hz")


def resolve(config: Config, defaults: Defaults) -> Config:
    """Adds the workdir's defaults, then the model's, and then those of the user's code, which this runs."""
    config = with_defaults(config, defaults)
    return code_settings.with_code_defaults(with_defaults(config, defaults, config.model).resolved())


def with_defaults(flags: Flags, defaults: Defaults, table: str = "flags") -> Flags:
    """Fills in unset settings from one table of a workdir's defaults."""
    user_code.refuse_stored_files(values := defaults.get(table, {}))
    unset = [name for name in values if isinstance(getattr(flags, name, False), settings.DefaultText | None)]
    return dataclasses.replace(flags, **{name: values[name] for name in unset})


def with_shape_of(parent: Config, rate_hz: float, config: Config) -> Config:
    """Takes the model and its shape from the config of a checkpoint that was trained at `rate_hz`.

    Raises:
        InputError: If a setting that was given contradicts the checkpoint.
    """
    shape = {
        name: getattr(parent, name) for name in settings.declared(ModelSettings) if name not in _NOT_SHAPE
    }
    # Two files of a user's are not compared here, as opening the checkpoint has checked that the weights fit.
    if not ("@" in config.model and "@" in parent.model):
        shape = {"model": parent.model} | shape
    for name, stored in shape.items():
        if not isinstance(value := getattr(config, name), settings.DefaultText | None) and value != stored:
            raise InputError(
                f"The checkpoint of --init has {settings.as_flags({name: stored}) or f'no --{name}'}, so "
                f"{settings.as_flags({name: value})} cannot start from it. Leave the flag out."
            )
    return dataclasses.replace(
        config,
        model_settings=(*(parent.model_settings or ()), *(config.model_settings or ())),
        feature_rate_hz=config.feature_rate_hz or parent.feature_rate_hz or rate_hz,
        **shape,
    )
