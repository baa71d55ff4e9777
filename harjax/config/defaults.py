"""Lets a command line keep the meaning that it had when its workdir was made, whatever default has changed since.

`defaults_0.1.0.json` holds the defaults of the first release, and never changes. A workdir records those
that differed from it when it was made.
"""

import dataclasses
import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import Any, Self, TypeVar

from harjax.config import INCIDENTAL, Config, own_settings, settings, user_code, with_recipe
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.prediction import EvaluateConfig
from harjax.config.recipes import CUSTOM_RECIPE, RECIPES

Flags = TypeVar("Flags", Config, FinetuneConfig, EvaluateConfig)
# Values by setting, for each model, for each command's config, and for what a fine-tune derives.
Table = dict[str, dict[str, Any]]


def _declared(group: type) -> dict[str, Any]:
    fields = (field for field in dataclasses.fields(group) if not field.metadata.get("by_model"))
    return {field.name: field.default for field in fields if field.name not in INCIDENTAL}


def _today() -> Table:
    commands = {group.__name__: _declared(group) for group in (Config, FinetuneConfig, EvaluateConfig)}
    return json.loads(json.dumps(commands | {"derived": DERIVED_DEFAULTS, "custom": CUSTOM_RECIPE} | RECIPES))


@functools.cache
def _first_release() -> Table:
    return json.loads(resources.files(__package__).joinpath("defaults_0.1.0.json").read_text())


@dataclasses.dataclass(frozen=True)
class Defaults:
    """The defaults of one moment. A setting added since then has today's."""

    table: Table = dataclasses.field(default_factory=_today)

    @classmethod
    def recorded(cls, changes: Mapping[str, Mapping[str, Any]]) -> Self:
        """Undoes `changes`."""
        for values in changes.values():
            user_code.refuse_stored_files(values)
        first, today = _first_release(), _today()
        today["derived"] = dict.fromkeys(today["derived"], 0.0)  # What a workdir does not record was off.
        return cls(
            {scope: {**now, **first.get(scope, {}), **changes.get(scope, {})} for scope, now in today.items()}
        )

    def changes(self) -> Table:
        """Returns what differs from the first release, which is what a workdir records."""
        found: Table = {}
        for scope, values in self.table.items():
            first = _first_release().get(scope, {})
            for name, value in values.items():
                if value != first.get(name):
                    found.setdefault(scope, {})[name] = value
        return found

    @property
    def derived(self) -> dict[str, float]:
        """What unset settings follow from, beside the recipes."""
        return self.table["derived"]

    def applied_to(self, flags: Flags) -> Flags:
        """Returns the flags with these defaults in place of today's. `resolve` adds the model's."""
        group = next(group for group in (Config, FinetuneConfig, EvaluateConfig) if isinstance(flags, group))
        then = {
            name: settings.convert(group, name, value) for name, value in self.table[group.__name__].items()
        }
        unset = [name for name, now in _declared(group).items() if getattr(flags, name) == now != then[name]]
        return dataclasses.replace(flags, **{name: then[name] for name in unset})

    def resolve(self, config: Config) -> Config:
        """As `Config.resolved`, with these defaults. A user's own code is run, to add those of its own."""
        recipe = self.table["custom" if user_code.is_custom(config.model) else config.model]
        config = with_recipe(config, recipe, bool(self.derived["patience_selects"]))
        own: dict[str, Any] = own_settings.all_of(config)
        return dataclasses.replace(config, **own)
