"""From a fine-tune's flags and its parent to how it trains. Nothing after this step reads the flags."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from harjax.config import Config, own_settings, settings, user_code
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import FunctionSettings
from harjax.errors import InputError
from harjax.features.channels import shows_gravity
from harjax.models.estimators import is_estimator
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
class Recipe:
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


def recipe_for(
    parent: Checkpoint, flags: FinetuneConfig, defaults: Mapping[str, float] = DERIVED_DEFAULTS
) -> Recipe:
    """Settles every flag, and refuses those that the parent has no use for."""
    config = dataclasses.replace(parent.config, **vars(settings.project(flags, RuntimeSettings)))
    if is_estimator(config.model):
        for name in _NETWORK_ONLY:
            if getattr(flags, name) != getattr(FinetuneConfig(), name):
                raise InputError(f"{config.model} has no use for --{name}. Leave it out.")
        return Recipe(config, bool(flags.shots))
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
    strengths = _strengths(parent) | {
        name: value for name in _MEMORIES if (value := getattr(flags, name)) is not None
    }
    pose, exemplars = (strengths.get(name, defaults[f"{name}_with_shots"]) for name in _MEMORIES)
    exemplars = exemplars if flags.exemplars or flags.shots or parent.under("shown") else 0.0
    recipe = Recipe(
        config,
        bool(flags.shots),
        pose if flags.pose or (flags.shots and shows_gravity(parent.schema)) else 0.0,
        exemplars,
        adapters=exemplars * defaults["adapters_to_exemplars"],
        adds_exemplars=bool(flags.shots or flags.exemplars),
        unlabelled=flags.unlabelled,
        strengths=strengths,
    )
    if recipe.unlabelled and not (recipe.exemplars and recipe.adds_exemplars):
        raise InputError("--unlabelled adds to the exemplars. Give --shots, or --exemplars above 0.")
    return recipe


def _strengths(parent: Checkpoint) -> dict[str, float]:
    """Before format 3 they were not written down, and the exemplars' is worked out from their fit."""
    if parent.parent and "strengths" in parent.parent:
        return parent.parent["strengths"]
    exemplars = parent.best.exemplars
    return {"exemplars": exemplars.strength} if exemplars else {}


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
        kept = own_settings.from_pairs(getattr(config, name) if chosen == parents else ())
        config = dataclasses.replace(
            config, **{role: chosen, name: kept | own_settings.from_pairs(getattr(flags, name))}
        )
    own: dict[str, Any] = own_settings.all_of(config)
    return dataclasses.replace(config, **own)
