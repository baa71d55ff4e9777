"""Settings of the optimisation. A field here is a flag, a key of config.json and an axis of a grid."""

import dataclasses
from typing import Literal

from datasets_builders.options import setting
from harjax.config.settings import by_model

Measure = Literal["accuracy", "macro_f1", "balanced_accuracy"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class AugmentationSettings:
    """Random changes to training windows. Zero switches each off."""

    rotation: float = by_model(
        "Largest random rotation in degrees; 180 is any.", 0.0, at_least=0, at_most=180
    )
    mirroring: float = by_model(
        "Chance that a device is mirrored along one of its axes.", 0.0, at_least=0, at_most=1
    )
    scaling: float = by_model("Deviation of the logarithm of a random gain.", 0.0, at_least=0, at_most=1)
    sway: float = by_model("As --scaling, for horizontal acceleration alone.", 0.0, at_least=0, at_most=1)
    jitter: float = by_model("Noise, as a share of each channel's deviation in the window.", 0.0, at_least=0)
    time_warp: float = by_model("Largest relative change of speed.", 0.0, at_least=0, below=1)
    masking: float = by_model("Largest share of the window to blank.", 0.0, at_least=0, below=1)
    position_dropout: float = by_model(
        "Chance that each of several positions is blanked, to bear a missing one.", 0.0, at_least=0, below=1
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class FunctionSettings:
    """The loss and the optimiser, and functions of your own."""

    loss: Literal["cross_entropy", "squared_error"] | str = by_model(
        "A .py file with your loss.", "cross_entropy", code=True
    )
    optimizer: Literal["adam", "adamw", "sgd"] | str = by_model(
        "A .py file that makes an Optax optimiser.", "adamw", code=True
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
    epochs: int = by_model("Passes over the training windows. Raise it to continue a run.", 20, at_least=1)
    batch_size: int = by_model("Windows a step, over all devices.", 64, at_least=1)
    learning_rate: float = by_model("The peak rate.", 0.004, above=0)
    momentum: float = by_model("SGD's momentum, or Adam's first beta.", 0.9, at_least=0, below=1)
    weight_decay: float = by_model("On matrices: decoupled with adamw, else an L2 penalty.", 0.01, at_least=0)
    clip_norm: float = by_model("Largest global norm of the gradient; 0 is no limit.", 1.0, at_least=0)
    clip_value: float = by_model("Largest size of a gradient's entries; 0 is no limit.", 0.0, at_least=0)
    schedule: Literal["constant", "cosine", "plateau"] = by_model("The rate after warm-up.", "cosine")
    warmup_epochs: float = by_model("Epochs of warm-up.", 1.0, at_least=0)
    warmup_factor: float = by_model(
        "Warm up at this share of the rate; 0 ramps up.", 0.0, at_least=0, at_most=1
    )
    plateau_patience: int = by_model("Epochs without gain before the rate is cut.", 5, at_least=1)
    plateau_factor: float = by_model("What a cut multiplies the rate by.", 0.1, above=0, below=1)
    patience: int = by_model("Stop after this many epochs without gain; 0 never stops.", 0, at_least=0)
    select: Literal[Measure, "loss", "last"] = by_model("Which epoch to keep, by validation.", "accuracy")
    average_epochs: int = by_model(
        "Keep the mean of this many last epochs' weights; 0 selects.", 0, at_least=0
    )
    class_weights: tuple[str, ...] = by_model("`balanced`, or pairs such as sitting=2,standing=2.", ())
    label_smoothing: float = by_model(
        "Share of each target spread over all classes.", 0.1, at_least=0, below=1
    )
    dropout: float = by_model("Share of units dropped in training.", 0.2, at_least=0, below=1)
    replay_windows: int = by_model("Raw windows a class kept for fine-tuning; 0 keeps none.", 60, at_least=0)
    reference_windows: int = by_model("Raw validation windows kept to measure forgetting.", 600, at_least=0)
    seed: int = setting(0, "Changes the initial weights and the order of windows.", at_least=0)
