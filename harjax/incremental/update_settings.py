"""Resolves a fine-tune's settings. What the user leaves unset comes from the parent."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from harjax.config import Config, code_settings, settings, user_code
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.recipes import is_network
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import FunctionSettings
from harjax.errors import InputError
from harjax.features.channels import shows_gravity
from harjax.storage.checkpoints import Checkpoint
from harjax.training.warm_start import INHERITED, original_settings

_MEMORIES = ("pose", "exemplars")
_NETWORK_ONLY = (
    "head_only",
    "pull",
    *_MEMORIES,
    "unlabelled",
    "replay_windows",
    "epochs",
    "patience",
    "select",
    "batch_size",
    "seed",
    *INHERITED,
    *settings.declared(FunctionSettings),
)


@dataclasses.dataclass(frozen=True)
class UpdateSettings:
    """The config that the loop trains by, and the settings that only a continuation has."""

    config: Config
    few_shot: bool = False
    pose: float = 0.0
    exemplars: float = 0.0
    adapters: float = 0.0
    adds_exemplars: bool = False
    unlabelled: bool = False
    # The strengths that were given for this update or an earlier one, and that later ones inherit.
    strengths: dict[str, float] = dataclasses.field(default_factory=dict)


def resolve_update(
    parent: Checkpoint, flags: FinetuneConfig, defaults: Mapping[str, float] = DERIVED_DEFAULTS
) -> UpdateSettings:
    """Settles every flag, and refuses those that the parent has no use for."""
    config = dataclasses.replace(parent.config, **vars(settings.project(flags, RuntimeSettings)))
    if not is_network(config.model):
        if unused := settings.given(flags).keys() & _NETWORK_ONLY:
            raise InputError(f"{config.model} has no use for --{min(unused)}. Leave it out.")
        return UpdateSettings(config, bool(flags.shots))
    if flags.pose and not shows_gravity(parent.schema):
        raise InputError("--pose needs acc_x, acc_y and acc_z with gravity. Leave it out.")
    given = {
        name: value for name in ("replay_windows", *INHERITED) if (value := getattr(flags, name)) is not None
    }
    # A few shots keep the augmentation too, or the network would learn how the device sat at that one wearing.
    inherited = original_settings(parent)
    inherited["learning_rate"] *= defaults["rate_share_with_shots" if flags.shots else "rate_share"]
    config = dataclasses.replace(
        config,
        **inherited | given,
        epochs=flags.epochs,
        batch_size=flags.batch_size,
        schedule="cosine",
        warmup_epochs=flags.epochs / 10,
        warmup_factor=0.0,
        patience=flags.patience or 0,
        select=flags.select or "accuracy",
        average_epochs=0,
        seed=flags.seed,
    )
    config = _with_functions(config, flags)
    strengths = (parent.parent or {}).get("strengths", {}) | {
        name: value for name in _MEMORIES if (value := getattr(flags, name)) is not None
    }
    pose, exemplars = (strengths.get(name, defaults[f"{name}_with_shots"]) for name in _MEMORIES)
    exemplars = exemplars if flags.exemplars or flags.shots or parent.under("shown") else 0.0
    update = UpdateSettings(
        config,
        bool(flags.shots),
        pose if flags.pose or (flags.shots and shows_gravity(parent.schema)) else 0.0,
        exemplars,
        adapters=exemplars * defaults["adapters_to_exemplars"],
        adds_exemplars=bool(flags.shots or flags.exemplars),
        unlabelled=flags.unlabelled,
        strengths=strengths,
    )
    if update.unlabelled and not (update.exemplars and update.adds_exemplars):
        raise InputError("--unlabelled adds to the exemplars. Give --shots, or --exemplars above 0.")
    return update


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
