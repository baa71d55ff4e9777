"""Settings of the optimisation."""

import dataclasses
from typing import Literal

from datasets_builders.options import setting
from harjax.config.recipes import by_model

Measure = Literal["accuracy", "macro_f1", "balanced_accuracy"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class AugmentationSettings:
    """Random changes to training windows. Zero switches each off."""

    rotation: float = by_model("Largest random rotation in degrees; 180 is any.", at_least=0, at_most=180)
    mirroring: float = by_model(
        "Chance that a device is mirrored along one of its axes.", at_least=0, at_most=1
    )
    scaling: float = by_model("Deviation of the logarithm of a random gain.", at_least=0, at_most=1)
    sway: float = by_model("As --scaling, for horizontal acceleration alone.", at_least=0, at_most=1)
    jitter: float = by_model("Noise, as a share of each channel's deviation in the window.", at_least=0)
    time_warp: float = by_model("Largest relative change of speed.", at_least=0, below=1)
    masking: float = by_model("Largest share of the window to blank.", at_least=0, below=1)
    position_dropout: float = by_model(
        "Chance that each of several positions is blanked, to bear a missing one.", at_least=0, below=1
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class FunctionSettings:
    """The loss and the optimiser, and functions of your own."""

    loss: Literal["cross_entropy", "squared_error"] | str = by_model("A .py file with your loss.", code=True)
    optimizer: Literal["adam", "adamw", "sgd"] | str = by_model(
        "A .py file that makes an Optax optimiser.", code=True
    )
    augmentation: Literal["none"] | str = by_model("A .py file with a further augmentation.", code=True)
    loss_settings: tuple[str, ...] = by_model("Your loss's own settings. --loss.gamma=2 gives one.")
    optimizer_settings: tuple[str, ...] = by_model(
        "Your optimiser's own settings. --optimizer.b1=0.9 gives one."
    )
    augmentation_settings: tuple[str, ...] = by_model("Your augmentation's own settings, likewise.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainingSettings(FunctionSettings, AugmentationSettings):
    """The schedule, and the rest of the optimisation."""

    init: str = by_model("A checkpoint whose weights to start from. It settles the model and its shape.")
    pseudo_labels: float = by_model(
        "Have --init label the unlabelled windows, and train on this surest share too, such as 0.7.",
        at_least=0,
        at_most=1,
    )
    pseudo_balance: bool = by_model("Take each unlabelled person to do the classes in the labelled shares.")
    epochs: int = by_model("Passes over the training windows. Raise it to continue a run.", at_least=1)
    batch_size: int = by_model("Windows a step, over all devices.", at_least=1)
    learning_rate: float = by_model("The peak rate.", above=0)
    momentum: float = by_model("SGD's momentum, or Adam's first beta.", at_least=0, below=1)
    weight_decay: float = by_model("On matrices: decoupled with adamw, else an L2 penalty.", at_least=0)
    clip_norm: float = by_model("Largest global norm of the gradient; 0 is no limit.", at_least=0)
    clip_value: float = by_model("Largest size of a gradient's entries; 0 is no limit.", at_least=0)
    schedule: Literal["constant", "cosine", "plateau"] = by_model("The rate after warm-up.")
    warmup_epochs: float = by_model("Epochs of warm-up.", at_least=0)
    warmup_factor: float = by_model("Warm up at this share of the rate; 0 ramps up.", at_least=0, at_most=1)
    plateau_patience: int = by_model("Epochs without gain before the rate is cut.", at_least=1)
    plateau_factor: float = by_model("What a cut multiplies the rate by.", above=0, below=1)
    patience: int = by_model("Stop after this many epochs without gain; 0 never stops.", at_least=0)
    select: Literal[Measure, "loss", "last"] = by_model("Which epoch to keep, by validation.")
    average_epochs: int = by_model("Keep the mean of this many last epochs' weights; 0 selects.", at_least=0)
    class_weights: tuple[str, ...] = by_model("`balanced`, or pairs such as sitting=2,standing=2.")
    label_smoothing: float = by_model("Share of each target spread over all classes.", at_least=0, below=1)
    dropout: float = by_model("Share of units dropped in training.", at_least=0, below=1)
    replay_windows: int = by_model("Raw windows a class kept for fine-tuning; 0 keeps none.", at_least=0)
    reference_windows: int = by_model("Raw validation windows kept to measure forgetting.", at_least=0)
    seed: int = setting(0, "Changes the initial weights and the order of windows.", at_least=0)
