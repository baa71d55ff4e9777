"""The checkpoint that an update continues, and the new people's windows in its terms."""

import functools
from pathlib import Path

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.data import TargetSettings
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.recipes import is_network
from harjax.config.user_code import Named
from harjax.config.user_imports import imported_modules
from harjax.data.matching import matched
from harjax.data.samples import followed_by
from harjax.errors import InputError
from harjax.storage import migrate, opening, workdir as workdirs
from harjax.training.warm_start import refuse_fused


class Parent:
    """What the updates in a workdir start from. A sweep's trials share one, so that the data is read once.

    Attributes:
        flags: The checkpoint, its code and any windows, as the user gave them.
        checkpoint: The checkpoint, which is one that can be continued.
        inputs: Its fingerprint, and those of any modules that its code imports.
        defaults: The workdir's values of `DERIVED_DEFAULTS`.
    """

    def __init__(
        self, source: opening.Source, workdir: Path, data: Windows | None, model: Named | None
    ) -> None:
        self.flags = {"checkpoint": source, "model": model, "data": data}
        self.checkpoint = parent = opening.find(source, model, for_workdir=workdir)
        parent.config.require_classes()
        if is_network(parent.config.model):
            refuse_fused(parent, "--checkpoint")
        elif not hasattr(parent.estimator(), "partial_fit"):
            raise InputError(f"{parent.config.model} cannot be continued. Train it again on all the data.")
        self.inputs = {"checkpoint": parent.identity, **imported_modules(parent.config)}
        self.defaults = DERIVED_DEFAULTS | dict(
            workdirs.defaults_in(migrate.read_config(workdir)).get("derived", {})
        )

        @functools.cache
        def read(target: TargetSettings, unlabelled: bool) -> tuple[Windows, Windows]:
            windows = matched(target, data, parent.config, parent.schema, keep_unlabelled=unlabelled)
            return windows, followed_by(windows, parent.windows("replay"))

        self._read = read

    def windows(self, config: FinetuneConfig) -> tuple[Windows, Windows]:
        """Returns the new people's windows in the parent's terms: alone, and followed by its replay buffer."""
        return self._read(settings.project(config, TargetSettings), config.unlabelled)
