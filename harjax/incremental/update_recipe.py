"""From a fine-tune's flags and its parent to how it trains. Nothing after this step reads the flags."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from harjax.config import Config, own_settings, settings, user_code
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import AugmentationSettings, FunctionSettings
from harjax.errors import InputError
from harjax.features.channels import shows_gravity
from harjax.models.estimators import is_estimator
from harjax.storage.checkpoints import Checkpoint

_INHERITED = ("learning_rate", *settings.declared(AugmentationSettings))
_NETWORK_ONLY = (
    "head_only",
    "pull",
    "pose",
    "exemplars",
    "unlabelled",
    "replay_windows",
    "epochs",
    "batch_size",
    "seed",
    *_INHERITED,
    *settings.declared(FunctionSettings),
)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The config that the loop trains by, and the settings that only a continuation has."""

    config: Config
    head_only: bool = False
    pull: float = 0.0
    pose: float = 0.0
    exemplars: float = 0.0
    adds_exemplars: bool = False
    unlabelled: bool = False


def original_settings(parent: Checkpoint) -> dict[str, Any]:
    """Returns the rate and augmentation that the first of a line of checkpoints was trained with."""
    own = {name: getattr(parent.config, name) for name in _INHERITED}
    if parent.parent:
        user_code.refuse_stored_files(parent.parent["original"])
        return own | parent.parent["original"]
    return own


def recipe_for(
    parent: Checkpoint, flags: FinetuneConfig, defaults: Mapping[str, float] = DERIVED_DEFAULTS
) -> Recipe:
    """Settles every flag, and refuses those that the parent has no use for."""
    config = dataclasses.replace(parent.config, **vars(settings.project(flags, RuntimeSettings)))
    if is_estimator(config.model):
        for name in _NETWORK_ONLY:
            if getattr(flags, name) != getattr(FinetuneConfig(), name):
                raise InputError(f"{config.model} has no use for --{name}. Leave it out.")
        return Recipe(config)
    if flags.pose and not shows_gravity(parent.schema):
        raise InputError("--pose needs acc_x, acc_y and acc_z with gravity. Leave it out.")
    usual_pose = defaults["pose_with_shots"] if flags.shots and shows_gravity(parent.schema) else 0.0
    given = {
        name: value for name in ("replay_windows", *_INHERITED) if (value := getattr(flags, name)) is not None
    }
    config = dataclasses.replace(
        config,
        **_inherited(original_settings(parent), bool(flags.shots), defaults) | given,
        epochs=flags.epochs,
        batch_size=flags.batch_size,
        schedule="cosine",
        warmup_epochs=flags.epochs / 10,
        warmup_factor=0.0,
        patience=0,
        select="accuracy",
        average_epochs=0,
        seed=flags.seed,
    )
    config = _with_functions(config, flags)
    usual_exemplars = defaults["exemplars_with_shots"] if flags.shots or parent.under("shown") else 0.0
    recipe = Recipe(
        config,
        flags.head_only,
        flags.pull,
        usual_pose if flags.pose is None else flags.pose,
        usual_exemplars if flags.exemplars is None else flags.exemplars,
        adds_exemplars=bool(flags.shots or flags.exemplars),
        unlabelled=flags.unlabelled,
    )
    if recipe.unlabelled and not (recipe.exemplars and recipe.adds_exemplars):
        raise InputError("--unlabelled adds to the exemplars. Give --shots, or --exemplars above 0.")
    return recipe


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


def _inherited(original: dict[str, Any], few_shot: bool, defaults: Mapping[str, float]) -> dict[str, Any]:
    if not few_shot:
        return original | {"learning_rate": original["learning_rate"] * defaults["rate_share"]}
    rate = {"learning_rate": original["learning_rate"] * defaults["rate_share_with_shots"]}
    if defaults["augmentation_with_shots"]:
        return original | rate
    # Work that was begun by 0.1.0 goes on without augmentation, except that a model for any orientation stays one.
    return dict.fromkeys(original, 0.0) | rate | {"rotation": 180.0 * (original["rotation"] == 180)}
