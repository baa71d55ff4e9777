"""Settings for using a trained model."""

import dataclasses

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions, setting
from harjax.config import settings
from harjax.config.data import TargetSettings


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wearer:
    person: str | None = setting(
        None, "Who wears the device, if the checkpoint has learned from their shots."
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class PredictConfig(Wearer, ReadOptions):
    """Every setting of `predict`, named as its flag is: how to read the file, and what to label.

    Examples:
        >>> config = harjax.PredictConfig(smooth_s=10, gyro_unit="rad/s")
        >>> timeline = harjax.predict("runs/a", "walk.csv", config)
    """

    # The checkpoint decides these, or they belong to datasets.
    NOT_FLAGS = (
        "windowing",
        "window",
        "moving_average",
        "simulated_subjects",
        "positions_as",
        "labels",
        "drop_classes",
        "rename_classes",
    )

    smooth_s: float | None = setting(
        None,
        "Expect activities to last this long; else as long as in training. 0 labels each window by itself.",
        at_least=0,
    )
    min_confidence: float = setting(
        0.0, "Leave unlabelled whatever no class is this likely for; 0 labels all.", at_least=0, at_most=1
    )

    def __post_init__(self) -> None:
        settings.check(self)
        for name in self.NOT_FLAGS:
            if getattr(self, name) is not None:
                raise InputError(f"predict has no use for --{name}. Leave it out.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class EvaluateConfig(Wearer, TargetSettings):
    """Every setting of `evaluate`, named as its flag is.

    Examples:
        >>> harjax.EvaluateConfig(dataset="hapt", subjects=[2, 4]).subjects
        ('2', '4')
    """

    def __post_init__(self) -> None:
        settings.check(self)
