"""Resolves a fine-tune's settings. What the user leaves unset comes from the parent."""

import dataclasses
from typing import Any

from harjax.config import Config, code_settings, settings, user_code
from harjax.config.finetuning import EPOCHS, TRAINING_FLAGS, FinetuneConfig
from harjax.config.recipes import RECIPES, is_network
from harjax.config.runtime import RuntimeSettings
from harjax.errors import InputError
from harjax.storage.checkpoints import Checkpoint
from harjax.training.warm_start import INHERITED, original_settings

_NETWORK_ONLY = {*TRAINING_FLAGS, "exemplars", "unlabelled", "replay_windows", "seed"} - {"blend"}
# Shares of the first checkpoint's rate.
_RATE_SHARE, _RATE_SHARE_OF_SHOTS = 1 / 2, 1 / 8


def resolve_update(parent: Checkpoint, flags: FinetuneConfig, has_new_class: bool = False) -> Config:
    """Returns the config that the loop trains by, and refuses flags that the parent has no use for."""
    config = dataclasses.replace(parent.config, **vars(settings.project(flags, RuntimeSettings)))
    epochs = flags.epochs or EPOCHS
    if not is_network(config.model):
        if unused := (settings.given(flags).keys() & _NETWORK_ONLY) - (
            {"epochs"} if epochs == EPOCHS else set()
        ):
            raise InputError(f"{config.model} has no use for --{min(unused)}. Leave it out.")
        return config
    if flags.unlabelled and not flags.keeps_shots:
        raise InputError("--unlabelled adds to the shots. Give --shots, or --exemplars above 0.")
    given = {
        name: value for name in ("replay_windows", *INHERITED) if (value := getattr(flags, name)) is not None
    }
    if not (
        parent.parent or parent.under("latest")
    ):  # A released model's recipe says nothing of its users' data.
        given = {name: RECIPES["blstm"][name] for name in ("replay_windows", "reference_windows")} | given
    # A few shots keep the augmentation too, or the network would learn how the device sat at that one wearing.
    inherited = original_settings(parent)
    inherited["learning_rate"] *= _RATE_SHARE_OF_SHOTS if flags.shots and not has_new_class else _RATE_SHARE
    config = dataclasses.replace(
        config,
        **inherited | given,
        epochs=epochs,
        batch_size=flags.batch_size,
        schedule="cosine",
        warmup_epochs=epochs / 10,
        warmup_factor=0.0,
        patience=flags.patience or 0,
        select=flags.select or "accuracy",
        average_epochs=0,
        seed=flags.seed,
    )
    return _with_functions(config, flags)


def _with_functions(config: Config, flags: FinetuneConfig) -> Config:
    """Keeps the parent's loss, optimiser and own augmentation, with their settings, unless the flags name others."""
    for role in user_code.ROLES[1:]:
        parents, name = getattr(config, role), f"{role}_settings"
        chosen = getattr(flags, role) or parents
        if user_code.is_custom(chosen) and not user_code.is_named(chosen):
            raise InputError(
                f"The checkpoint was trained with the {role} {chosen.rpartition('@')[0]}, and harjax runs only code "
                f"that you name.\nPass --{role} that file, or one of the built-in choices."
            )
        kept = getattr(config, name) if chosen == parents else None
        changes: dict[str, Any] = {role: chosen, name: (*(kept or ()), *(getattr(flags, name) or ()))}
        config = dataclasses.replace(config, **changes)
    return code_settings.with_code_defaults(config)
