"""One config for flags and Python. Imports nothing heavy, so that `--help` is quick."""

import dataclasses
from typing import Any, Self

from datasets_builders.errors import InputError, unknown
from harjax.config import own_settings, settings, user_code
from harjax.config.data import DataSettings, SplitSettings
from harjax.config.model import ModelSettings
from harjax.config.recipes import RECIPES, recipe_of
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import TrainingSettings

# Settings that may change on a resume. Data is known by its fingerprint, not by where it lies.
INCIDENTAL = ("source", "study", "data_dir", *settings.declared(RuntimeSettings))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(RuntimeSettings, TrainingSettings, ModelSettings, SplitSettings, DataSettings):
    """Every setting of a run, named as its flag is. Values are checked on construction.

    `model` may also be the path of a file that defines a Flax NNX module, or that class. Its own settings go in
    `model_settings`, as in `{"width": 32}`. Likewise `loss`, `optimizer`, `augmentation` and `after_epoch` may be
    the path of a file or a function.

    Examples:
        >>> harjax.Config(model="blstm", units=100).resolved().layers
        1
    """

    def __post_init__(self) -> None:
        own_settings.settle(self)
        settings.check(self)
        if self.model not in RECIPES and not user_code.is_custom(self.model):
            raise unknown("model", self.model, [*RECIPES, *user_code.EXAMPLES, "path/to/mine.py"])
        for name in ("features", "columns"):
            chosen = getattr(self, name)
            if chosen is not None and (not chosen or len(set(chosen)) < len(chosen)):
                raise InputError(f"--{name} takes one or more different names, not {list(chosen)}.")

        for name in ("blocks", "stem"):
            if getattr(self, name) == ():
                raise InputError(f"--{name} takes one or more numbers, with commas between.")

    def resolved(self) -> Self:
        """Returns this config with the model's defaults in place of what was left unset."""
        if foreign := foreign_settings(self):
            flags = ", ".join(f"--{name}" for name in foreign)
            advice = "Leave out or change the model."
            if user_code.is_custom(self.model):
                advice = f"A setting of its own is given as --model.{next(iter(foreign))}."
            raise InputError(f"--model={self.model} has no use for {flags}. {advice}")
        defaults = {
            name: value for name, value in recipe_of(self.model).items() if getattr(self, name) is None
        }
        if self.patience and defaults.get("select") == "last":
            defaults["select"] = "accuracy"  # The epochs before an early stop are those that gained nothing.
        if self.columns and self.features:
            raise InputError("Each of --columns is a feature. Give --columns or --features, not both.")
        if self.columns:
            defaults.pop("features", None)
        return dataclasses.replace(self, **defaults)


def foreign_settings(config: Config) -> dict[str, Any]:
    """Returns the settings that were given although the model has no use for them."""
    foreign = {
        field.name: getattr(config, field.name)
        for field in dataclasses.fields(config)
        if field.metadata.get("by_model")
        and field.name not in recipe_of(config.model)
        and getattr(config, field.name) is not None
    }
    if config.model_settings and not user_code.is_custom(config.model):
        foreign["model_settings"] = config.model_settings
    return foreign


def portable(config: Config) -> Config:
    """Returns a config as checkpoints store it: paths and addresses mean nothing on the next machine."""
    return dataclasses.replace(config, **{name: getattr(Config(), name) for name in INCIDENTAL})
