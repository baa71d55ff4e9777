"""One config for flags and Python. Imports nothing heavy, so that `--help` is quick."""

import dataclasses
from typing import Self

from datasets_builders.errors import InputError, unknown
from harjax.config import code_settings, settings, user_code
from harjax.config.data import DataSettings, SplitSettings
from harjax.config.model import ModelSettings
from harjax.config.recipes import RECIPES, recipe_of
from harjax.config.runtime import RuntimeSettings
from harjax.config.training import TrainingSettings

# Settings that may change on a resume. Data is known by its fingerprint, not by where it lies.
INCIDENTAL = ("source", "study", "data_dir", *settings.declared(RuntimeSettings))
# Settings that may name people or files. No checkpoint stores them.
PRIVATE = (*INCIDENTAL, "test_subjects", "validation_subjects", "labelled_subjects", "labels", "layout")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(RuntimeSettings, TrainingSettings, ModelSettings, SplitSettings, DataSettings):
    """Every setting of a run, named as its flag is. Values are checked on construction.

    `model` may also be the path of a file that defines a Flax NNX module, or that class. Its own settings go in
    `model_settings`, as in `{"width": 32}`. Likewise `loss`, `optimizer`, `augmentation` and `after_epoch` may be
    the path of a file or a function, and `init` may be a `Model`.

    Examples:
        >>> harjax.Config(model="blstm", units=100).resolved().layers
        1
    """

    def __post_init__(self) -> None:
        code_settings.normalise(self)
        settings.check(self)
        if self.model not in RECIPES and not user_code.is_custom(self.model):
            raise unknown("model", self.model, [*RECIPES, *user_code.EXAMPLES, "path/to/mine.py"])
        for name in ("features", "columns", "blocks", "stem"):
            if getattr(self, name) == ():
                raise InputError(f"--{name} takes one or more values, with commas between.")
        for name in ("features", "columns"):
            if len(set(chosen := getattr(self, name) or ())) < len(chosen):
                raise InputError(f"--{name} takes different names, not {list(chosen)}.")

    def resolved(self) -> Self:
        """Returns this config with the model's defaults in place of what was left unset."""
        if unused := unused_settings(self):
            advice = "Leave out or change the model."
            if user_code.is_custom(self.model):
                advice = f"A setting of its own is given as --model.{unused[0]}."
            raise InputError(f"--model={self.model} has no use for --{', --'.join(unused)}. {advice}")
        if self.columns and self.features:
            raise InputError("Each of --columns is a feature. Give --columns or --features, not both.")
        defaults = {
            name: value for name, value in recipe_of(self.model).items() if getattr(self, name) is None
        }
        if self.patience and defaults.get("select") == "last":
            defaults["select"] = (
                "accuracy"  # The last epochs before an early stop are those that gained nothing.
            )
        if self.columns:
            defaults.pop("features", None)
        return dataclasses.replace(self, **defaults)


def unused_settings(config: Config) -> list[str]:
    """Names the settings that were given although the model has no use for them."""
    unused = [
        name
        for name in settings.given(config)
        if "by_model" in settings.declared(Config)[name][0].metadata and name not in recipe_of(config.model)
    ]
    if config.model_settings and not user_code.is_custom(config.model):
        unused.append("model_settings")
    return unused


def without(config: Config, names: tuple[str, ...]) -> Config:
    """Returns a config with some settings back at their defaults."""
    return dataclasses.replace(config, **{name: getattr(Config, name) for name in names})
