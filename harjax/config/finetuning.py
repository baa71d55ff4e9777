"""Settings for continuing a checkpoint."""

import dataclasses
from typing import Literal

from datasets_builders.errors import InputError
from datasets_builders.options import setting
from harjax.config import code_settings, settings
from harjax.config.data import TargetSettings
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import AugmentationSettings, FunctionSettings, Measure

# What the settings that are left unset follow from. The shares are of the first checkpoint's rate.
DERIVED_DEFAULTS = {
    "rate_share": 1 / 2,
    "rate_share_with_shots": 1 / 8,
    # Below the margin of 4 that label smoothing leaves a sure answer, so that only doubtful ones change.
    "pose_with_shots": 3.0,
    # More gains the new people little, and costs everybody else.
    "exemplars_with_shots": 7.0,
    # A person's adapter is this many times as strong as the exemplars, since it costs nobody else.
    "adapters_to_exemplars": 6.0,
}
_VALIDATION_SIZE = 0.2


@dataclasses.dataclass(frozen=True, kw_only=True)
class FinetuneConfig(RuntimeSettings, FunctionSettings, AugmentationSettings, TargetSettings):
    """Every setting of `finetune` and `transfer`, named as its flag is. What is not given is the checkpoint's.

    Examples:
        >>> harjax.FinetuneConfig(dataset="recordings", source="new_people/", shots=5).epochs
        12
    """

    shots: int | None = setting(None, "Windows a class from each person; else all but --holdout.", at_least=1)
    holdout: float = setting(
        0.25, "Without --shots, the last share of each class kept for scoring.", at_least=0, below=1
    )
    validation_size: float | None = setting(
        None,
        "The share before that, which chooses the epoch; else none, or 0.2 with --patience, --select or in a sweep.",
        at_least=0,
        below=1,
    )
    patience: int | None = setting(
        None, "Stop after this many epochs without gain on validation.", at_least=0
    )
    select: Literal[Measure, "loss", "last"] | None = setting(
        None, "Which epoch to keep, by validation; else that of best accuracy."
    )
    skip_other_recordings: bool = setting(
        False,
        "Leave out the second update, which measures the gain on recordings that gave nothing to learn from.",
    )
    per_subject: bool = setting(False, "Make one model for each person, not one for all.")
    head_only: bool = setting(False, "Freeze all but the last layer.")
    pull: float = setting(0.0, "Strength of an L2 pull toward the parent's weights.", at_least=0)
    pose: float | None = setting(
        None,
        "Most that a remembered tilt of the phone adds to a logit; else the parent's, or 3, with --shots.",
        at_least=0,
    )
    exemplars: float | None = setting(
        None,
        "What likeness to a remembered window adds to a logit; else the parent's, or 7 with --shots. 0 keeps none.",
        at_least=0,
    )
    unlabelled: bool = setting(False, "Learn from the new people's other windows too, without their labels.")
    replay_windows: int | None = setting(
        None, "Old windows a class to rehearse and to keep; 0 is none; else as in the parent.", at_least=0
    )
    epochs: int = setting(12, "Passes over the new and the rehearsed windows.", at_least=1)
    batch_size: int = setting(32, "Windows a step.", at_least=1)
    learning_rate: float | None = setting(
        None, "The peak rate; else half the parent's, or an eighth with --shots.", above=0
    )
    seed: int = setting(0, "Changes the order of windows.", at_least=0)
    split_seed: int = setting(0, "Changes which windows are the shots.", at_least=0)

    def __post_init__(self) -> None:
        code_settings.normalise(self)
        settings.check(self)
        if self.holdout + (self.validation_size or 0) >= 1:
            raise InputError("--holdout and --validation_size leave nothing to learn from. Lower one.")
        if self.multihost or self.coordinator:
            raise InputError("Fine-tuning runs in one process. Leave out the flags for several hosts.")


def with_validation(flags: FinetuneConfig, *, for_ranking: bool = False) -> FinetuneConfig:
    """Sets windows aside where something is to be chosen on them, unless the flags say how many."""
    chooses_an_epoch = bool(flags.patience) or flags.select not in (None, "last")
    if chooses_an_epoch and flags.validation_size == 0:
        raise InputError("--patience and --select need validation windows. Set --validation_size above 0.")
    if flags.validation_size is None and (chooses_an_epoch or for_ranking):
        return dataclasses.replace(flags, validation_size=_VALIDATION_SIZE)
    return flags
