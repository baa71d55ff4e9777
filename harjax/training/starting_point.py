"""`--init`: the checkpoint that a run starts from.

A config names it by its checksum, as in `checkpoint@65b1df3428ec`. A resume and a sweep's trials then notice
another checkpoint, and do not notice that it has moved.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

from datasets_builders.reading.names import listing
from datasets_builders.schema import Schema, Windows
from harjax.buckets.paths import as_path
from harjax.config import Config, own_settings, settings, user_code
from harjax.config.model import ModelSettings
from harjax.config.training import AugmentationSettings
from harjax.data.cohorts import among, seen_by_cohort
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.models.architecture import Architecture, Weights
from harjax.models.estimators import is_estimator
from harjax.models.transplant import Transplant
from harjax.storage import opening, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.training.linear_probe import with_fitted_head

_REFERENCE = re.compile(r"checkpoint@[0-9a-f]{12}")
# These change no weight's shape or meaning, or are settled apart from the rest.
_NOT_INHERITED = ("model", "model_settings", "objective", "dtype", "flat_channels", "feature_rate_hz")

_opened: dict[str, Checkpoint] = {}


def opened(config: Config, workdir: Path) -> Config:
    """Reads the checkpoint that `--init` names, and returns the config with its checksum in place of its path."""
    if not config.init or config.init in _opened:
        return config
    if _REFERENCE.fullmatch(config.init):
        raise InputError(
            f"{config.init} only records where a run started. Pass that checkpoint's path as --init."
        )
    path = as_path(config.init)
    workdirs.refuse_inside(workdir, path)
    own_code = user_code.is_custom(config.model) and config.model not in user_code.EXAMPLES
    parent = opening.find(path, config.model if own_code else None)
    if is_estimator(parent.config.model):
        raise InputError(
            f"--init takes a network, and {config.init} holds {parent.config.model}. Leave it out."
        )
    if list(parent.progress) != list(Architecture.of(parent.config, parent.schema).columns):
        raise InputError("--init cannot take a fused model. Pass its folder a or b.")
    reference = f"checkpoint@{parent.identity[:12]}"
    _opened[reference] = parent
    return dataclasses.replace(config, init=reference)


def _parent_of(config: Config) -> Checkpoint:
    if config.init not in _opened:
        raise InputError("--init is not the same checkpoint on every host. Give each a copy of one.")
    return _opened[config.init]


def with_its_shape(config: Config) -> Config:
    """Fills in the model's settings from the checkpoint, and refuses those that contradict it."""
    if not config.init:
        return config
    parent = _parent_of(config)
    theirs = parent.config
    shape = {
        name: getattr(theirs, name) for name in settings.declared(ModelSettings) if name not in _NOT_INHERITED
    }
    # A user's own file has been held against the weights as they were opened.
    own_code = all(user_code.is_custom(each.model) and "@" in each.model for each in (config, theirs))
    if config.model != theirs.model and not (own_code or isinstance(config.model, settings.Unchosen)):
        raise _contradiction("model", theirs.model, config.model)
    for name, value in shape.items():
        if getattr(config, name) not in (None, value):
            raise _contradiction(name, value, getattr(config, name))
    own = own_settings.from_pairs(theirs.model_settings) | own_settings.from_pairs(config.model_settings)
    return dataclasses.replace(
        config,
        model=config.model if own_code else theirs.model,
        model_settings=own_settings.as_pairs(own),
        feature_rate_hz=config.feature_rate_hz or theirs.feature_rate_hz or parent.schema.rate_hz,
        **shape,
    )


def _contradiction(name: str, stored: Any, given: Any) -> InputError:
    """Returns the error for a flag that the checkpoint has settled otherwise."""
    has = f"no --{name}" if stored is None else f"--{name}={settings.as_text(stored)}"
    return InputError(
        f"The checkpoint of --init has {has}, so --{name}={settings.as_text(given)} cannot start from it. "
        "Leave the flag out."
    )


@dataclasses.dataclass(frozen=True)
class StartingPoint:
    """What a run takes over from the checkpoint of its `--init`."""

    config: Config
    parent: Checkpoint
    transplant: Transplant

    @classmethod
    def of(cls, config: Config, schema: Schema) -> "StartingPoint":
        """Takes a resolved config that has an `init`, and the schema of its data."""
        parent = _parent_of(config)
        old, new = Architecture.of(parent.config, parent.schema), Architecture.of(config, schema)
        return cls(config, parent, Transplant(old, new))

    def weights(self, column: str, fresh: Weights, windows: Windows, split: Split) -> Weights:
        """Returns a column's first weights, given those that it would have had from scratch."""
        weights = self.transplanted(column, fresh)
        if self._needs_a_head:
            return with_fitted_head(self.transplant.new, column, weights, windows, split.train)
        return weights

    @property
    def _needs_a_head(self) -> bool:
        return bool(self.parent.config.objective and not self.config.objective)

    def transplanted(self, column: str, fresh: Weights) -> Weights:
        """Returns the checkpoint's weights of a column, with those of `fresh` for the classes that it lacks."""
        trained = self.parent.best.columns[list(self.parent.progress).index(column)]
        return self.transplant.weights(column, trained, fresh)

    def with_lineage(self, blank: Checkpoint, windows: int) -> Checkpoint:
        """Adds the parent, and everyone whom it has seen, to the checkpoint of a run on so many windows."""
        config, people = self.config, blank.subjects["train"]
        # Fine-tuning scales these, and this run's suit the data better than the parent's.
        original = ("learning_rate", *settings.declared(AugmentationSettings))
        link = {
            "checksum": self.parent.identity,
            "added": {"dataset": config.dataset, "subjects": people, "windows": windows},
            "parent": self.parent.parent,
            "original": {name: getattr(config, name) for name in original},
        }
        return dataclasses.replace(
            blank, parent=link, seen=seen_by_cohort(config.dataset, people, self.parent.seen)
        )

    def notes(self) -> list[str]:
        """Says how the checkpoint is fitted to the data."""
        old, new = self.transplant.old.feature_schema, self.transplant.new.feature_schema
        data = self.transplant.new.schema
        notes = [
            f"Started from {self.config.init}, a {self.parent.config.model} trained on {self.parent.config.dataset}."
        ]
        if new.rate_hz != old.rate_hz:
            notes.append(
                f"The checkpoint learned at {old.rate_hz:g} Hz, and has to adjust to {new.rate_hz:g} Hz."
            )
        elif data.rate_hz != new.rate_hz:
            notes.append(
                f"The model resamples each window from {data.rate_hz:g} Hz to the checkpoint's {new.rate_hz:g} Hz. "
                f"--feature_rate_hz={data.rate_hz:g} keeps the data's rate."
            )
        was, now = (f"{each.window / each.rate_hz:.3g} s" for each in (self.parent.schema, data))
        if was != now:
            notes.append(f"Windows keep their {now}, where the checkpoint's had {was}.")
        if self.parent.under("poses") or self.parent.under("exemplars"):
            notes.append("What the checkpoint remembers of shots, beside its weights, is left behind.")
        if self._needs_a_head:
            notes.append(
                "The checkpoint learned without labels, so the head starts as a ridge regression on it."
            )
        return notes + self.transplant.notes()

    def warnings(self, windows: Windows, split: Split) -> list[str]:
        """Names the held-out people whom the checkpoint has learned from."""
        found = []
        for part in ("test", "validation"):
            if seen := among(self.parent.seen, self.config.dataset, split.subjects(windows)[part]):
                found.append(
                    f"The checkpoint of --init has seen the {part} subject{'s' * (len(seen) > 1)} {listing(seen, 60)}, "
                    f"so the {part} score overstates accuracy on new people."
                )
        if self.parent.schema.simulated and not windows.schema.simulated:
            found.append("The checkpoint of --init was trained on simulated data.")
        return found
