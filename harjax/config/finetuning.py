"""Settings for continuing a checkpoint."""

import dataclasses
from typing import Literal

from datasets_builders.errors import InputError
from datasets_builders.options import setting
from harjax.config import code_settings, settings
from harjax.config.data import TargetSettings
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import AugmentationSettings, FunctionSettings, Measure

EPOCHS = 12
# Any of these asks for gradient steps, which shots otherwise do without.
TRAINING_FLAGS = (
    "epochs",
    "batch_size",
    "learning_rate",
    "head_only",
    "pull",
    "patience",
    "select",
    "blend",
    *settings.declared(FunctionSettings),
    *settings.declared(AugmentationSettings),
)
# The shares that are set aside to choose an epoch or a trial, and to check only that an update gains.
_SHARE_TO_CHOOSE, _SHARE_TO_CHECK = 0.2, 0.1


@dataclasses.dataclass(frozen=True, kw_only=True)
class FinetuneConfig(RuntimeSettings, FunctionSettings, AugmentationSettings, TargetSettings):
    """Every setting of `finetune` and `transfer`, named as its flag is. What is not given is the checkpoint's.

    Examples:
        >>> harjax.FinetuneConfig(dataset="recordings", source="new_people/", shots=5).holdout
        0.25
    """

    shots: int | None = setting(None, "Windows a class from each person; else all but --holdout.", at_least=1)
    holdout: float = setting(
        0.25, "Without --shots, the last share of each class kept for scoring.", at_least=0, below=1
    )
    validation_size: float | None = setting(
        None,
        "The share before that, to validate on; else 0.1, none with --shots, or 0.2 with --patience or in a sweep.",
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
    blend: float | None = setting(
        None,
        "Keep this share of the trained network's change, whatever it costs; else as much as is safe.",
        above=0,
        at_most=1,
    )
    exemplars: float | None = setting(
        None,
        "The most that likeness to a shot adds to a logit; else 14. With 0 the network is trained instead.",
        at_least=0,
    )
    unlabelled: bool = setting(False, "Learn from the new people's other windows too, without their labels.")
    replay_windows: int | None = setting(
        None, "Old windows a class to rehearse and to keep; 0 is none; else as in the parent.", at_least=0
    )
    epochs: int | None = setting(
        None,
        "Passes over the new and the rehearsed windows; else 12, or none for shots of known classes.",
        at_least=1,
    )
    batch_size: int = setting(32, "Windows a step.", at_least=1)
    learning_rate: float | None = setting(
        None, "The peak rate; else half the parent's, or an eighth for shots of known classes.", above=0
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

    @property
    def keeps_shots(self) -> bool:
        """Whether the new windows are remembered even if the network has learned from them."""
        return bool(self.shots if self.exemplars is None else self.exemplars)


def with_validation(flags: FinetuneConfig, *, for_ranking: bool = False) -> FinetuneConfig:
    """Sets windows aside where something is to be chosen on them, unless the flags say how many."""
    chooses_an_epoch = bool(flags.patience) or flags.select not in (None, "last")
    if chooses_an_epoch and flags.validation_size == 0:
        raise InputError("--patience and --select need validation windows. Set --validation_size above 0.")
    if flags.validation_size is None and (chooses_an_epoch or for_ranking):
        return dataclasses.replace(flags, validation_size=_SHARE_TO_CHOOSE)
    if flags.validation_size is None and not flags.shots:
        return dataclasses.replace(flags, validation_size=min(_SHARE_TO_CHECK, (1 - flags.holdout) / 4))
    return flags


def with_epochs(flags: FinetuneConfig) -> FinetuneConfig:
    """Fills in `epochs` wherever the flags ask for gradient steps."""
    trains = not flags.shots or flags.exemplars == 0 or settings.given(flags).keys() & TRAINING_FLAGS
    return dataclasses.replace(flags, epochs=flags.epochs or EPOCHS) if trains else flags
