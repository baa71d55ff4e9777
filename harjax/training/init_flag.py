"""`--init`: the checkpoint that a run starts from.

A config names it by its checksum, as in `checkpoint@65b1df3428ec`. A sweep's trials then all start from
the same weights, wherever those have been moved to.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

from datasets_builders.schema import Schema
from harjax.buckets.paths import as_path
from harjax.config import Config, own_settings, settings, user_code
from harjax.config.model import ModelSettings
from harjax.errors import InputError
from harjax.models.architecture import Architecture
from harjax.models.estimators import is_estimator
from harjax.storage import migrate, opening, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.training.warm_start import WarmStart

_REFERENCE = re.compile(r"checkpoint@[0-9a-f]{12}")
# These change no weight's shape or meaning, or are settled apart from the rest.
_NOT_INHERITED = ("model", "model_settings", "objective", "dtype", "flat_channels", "feature_rate_hz")

_opened: dict[str, Checkpoint] = {}


def opened(config: Config, workdir: Path, *, one_of_several: bool = False) -> Config:
    """Reads the checkpoint that `--init` names, and returns the config with its checksum in place of its path.

    If it is `one_of_several` on a grid, the workdir remembers none of them, and one that has changed is a new value.
    """
    if not config.init or config.init in _opened:
        return config
    if _REFERENCE.fullmatch(config.init):
        raise InputError(
            f"{config.init} only records where a run started. Pass that checkpoint's path as --init."
        )
    path = as_path(config.init)
    workdirs.refuse_inside(workdir, path)
    own_code = user_code.is_custom(config.model) and config.model not in user_code.EXAMPLES
    parent = opening.find(path, config.model if own_code else None, for_workdir=workdir)
    if is_estimator(parent.config.model):
        raise InputError(
            f"--init takes a network, and {config.init} holds {parent.config.model}. Leave it out."
        )
    if list(parent.progress) != list(Architecture.of(parent.config, parent.schema).columns):
        raise InputError("--init cannot take a fused model. Pass its folder a or b.")
    # If the parent has gone on since the work began, it still gives the shape, and each run has its own state.
    began_with = "" if one_of_several else str(migrate.read_config(workdir).get("init"))
    reference = began_with if _REFERENCE.fullmatch(began_with) else f"checkpoint@{parent.identity[:12]}"
    _opened[reference] = parent
    return dataclasses.replace(config, init=reference)


def _parent_of(config: Config) -> Checkpoint:
    if config.init not in _opened:
        raise InputError("--init is not the same checkpoint on every host. Give each a copy of one.")
    return _opened[config.init]


def with_its_shape(config: Config) -> Config:
    """Fills in the model's settings from the checkpoint, and refuses those that contradict it."""
    if not config.init:
        return config
    parent = _parent_of(config)
    theirs = parent.config
    shape = {
        name: getattr(theirs, name) for name in settings.declared(ModelSettings) if name not in _NOT_INHERITED
    }
    # A user's own file has been held against the weights as they were opened.
    own_code = all(user_code.is_custom(each.model) and "@" in each.model for each in (config, theirs))
    if config.model != theirs.model and not (own_code or isinstance(config.model, settings.Unchosen)):
        raise _contradiction("model", theirs.model, config.model)
    for name, value in shape.items():
        if getattr(config, name) not in (None, value):
            raise _contradiction(name, value, getattr(config, name))
    own = own_settings.from_pairs(theirs.model_settings) | own_settings.from_pairs(config.model_settings)
    return dataclasses.replace(
        config,
        model=config.model if own_code else theirs.model,
        model_settings=own_settings.as_pairs(own),
        feature_rate_hz=config.feature_rate_hz or theirs.feature_rate_hz or parent.schema.rate_hz,
        **shape,
    )


def _contradiction(name: str, stored: Any, given: Any) -> InputError:
    """Returns the error for a flag that the checkpoint has settled otherwise."""
    has = f"no --{name}" if stored is None else f"--{name}={settings.as_text(stored)}"
    return InputError(
        f"The checkpoint of --init has {has}, so --{name}={settings.as_text(given)} cannot start from it. "
        "Leave the flag out."
    )


def start_of(config: Config, schema: Schema) -> WarmStart | None:
    """Returns the warm start of a resolved config on data of that schema, if it has an `init`."""
    return WarmStart(_parent_of(config), config, schema) if config.init else None


def inputs_of(config: Config) -> dict[str, str]:
    """Returns what a workdir knows the parent's run by. The loss of its first epoch stays as that run goes on."""
    history = next(iter(_parent_of(config).histories.values())) if config.init else []
    return {"run of --init": str(history[0]["train_loss"])} if history else {}
