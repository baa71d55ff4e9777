"""A parent and the new people's windows, which are read once for any number of updates."""

import functools
import os
from pathlib import Path

from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config import settings
from harjax.config.data import TargetSettings
from harjax.config.finetuning import DERIVED_DEFAULTS, FinetuneConfig
from harjax.config.user_code import Named
from harjax.config.user_imports import imported_modules
from harjax.data.matching import matched
from harjax.data.samples import followed_by
from harjax.storage import opening, workdir as workdirs
from harjax.training import preflight


class Inputs:
    """What the updates in a workdir start from.

    Attributes:
        parent: The checkpoint, which is known to be one that can be continued.
        fingerprints: What a workdir knows it by, with any modules that its code imports.
        derived: The workdir's defaults for the settings that are left unset.
    """

    def __init__(
        self, checkpoint: str | os.PathLike, workdir: Path, data: Windows | None, model: Named | None
    ) -> None:
        self.parent = parent = opening.find(as_path(checkpoint), model, for_workdir=workdir)
        workdirs.refuse_inside(workdir, as_path(checkpoint))
        preflight.check_parent(parent)
        self.fingerprints = {"checkpoint": parent.identity, **imported_modules(parent.config)}
        self.derived = DERIVED_DEFAULTS | workdirs.earlier_defaults(workdir, "derived")

        @functools.cache
        def read(target: TargetSettings, unlabelled: bool) -> tuple[Windows, Windows]:
            windows = matched(target, data, parent.config, parent.schema, keep_unlabelled=unlabelled)
            return windows, followed_by(windows, parent.windows("replay"))

        self._read = read

    def windows(self, flags: FinetuneConfig) -> tuple[Windows, Windows]:
        """Returns the new people's windows in the parent's terms: alone, and followed by its replay memory."""
        return self._read(settings.project(flags, TargetSettings), flags.unlabelled)
