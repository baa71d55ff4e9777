"""Fills in the settings that a user has not given."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from harjax.config import Config, own_settings, settings, user_code
from harjax.config.finetuning import FinetuneConfig

Flags = TypeVar("Flags", Config, FinetuneConfig)


def with_defaults(flags: Flags, defaults: Mapping[str, Any]) -> Flags:
    """Returns the flags with stored defaults in place of those that were not given. A given flag always stays."""
    user_code.refuse_stored_files(defaults)
    unset = [name for name in defaults if isinstance(getattr(flags, name), settings.Unchosen | None)]
    return dataclasses.replace(flags, **{name: defaults[name] for name in unset})


def resolve(config: Config) -> Config:
    """As `Config.resolved`, and also runs any code of the user's, to add the defaults of its own settings."""
    config = config.resolved()
    own: dict[str, Any] = own_settings.all_of(config)
    return dataclasses.replace(config, **own)
