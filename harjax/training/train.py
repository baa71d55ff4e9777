"""`harjax train`: from a config and a workdir to a trained model and its results."""

import logging
import os
from pathlib import Path
from typing import Any

from datasets_builders.reading.names import counted
from datasets_builders.schema import Windows
from harjax.config import INCIDENTAL, Config, settings, without
from harjax.config.recipes import recipe_of
from harjax.config.resolution import resolve
from harjax.data.loading import keeping_unlabelled, named_for, windows_for
from harjax.data.splits import PARTS
from harjax.errors import InputError
from harjax.hardware import hosts, machine
from harjax.results import tracking
from harjax.storage import migrate, workdir as workdirs
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.remote.paths import as_path
from harjax.training.execution import execute
from harjax.training.plan import Plan
from harjax.training.training_task import Training
from harjax.training.warm_start import open_init

log = logging.getLogger(__name__)


@machine.in_float32()
def train(config: Config, workdir: str | os.PathLike, *, data: Windows | None = None) -> dict[str, Any]:
    """Trains a model, or resumes the run in `workdir`, and scores it on held-out subjects.

    Args:
        config: The settings. On a resume, those that are left unset are the workdir's.
        workdir: Where results and checkpoints go.
        data: Windows to use in place of `config.dataset`, as from `from_arrays`.

    Returns:
        The content of result.json.

    Raises:
        InputError: For unusable settings or data, before training starts.
        DivergedError: If the loss stops being finite.

    Examples:
        >>> config = harjax.Config(dataset="uci_har", model="blstm", units=32, epochs=5)
        >>> result = harjax.train(config, "runs/b")
        >>> accuracy = result["test"]["accuracy"]
    """
    folder, given = as_path(workdir), named_for(config, data)
    tracking.require_clients(given.track)
    machine.start(given)

    stored = _read_stored_config(folder)
    flags, config, parent = _resolve(given, folder, stored, reads_files=data is None)
    windows = windows_for(config, data)

    task = Training(folder, stored, flags | {"data": data}, config, windows, parent)
    (plan,) = plans = task.plans()
    _describe(plan, windows)

    with task.as_a_command(plans):
        return task.score_and_report(execute(plans))


def _read_stored_config(folder: Path) -> dict[str, Any]:
    """Of several hosts, only the writer needs the workdir."""
    workdirs.choose_writer(folder)
    return hosts.from_writer(lambda: migrate.read_config(folder))


def _resolve(
    given: Config, folder: Path, stored: dict[str, Any], *, reads_files: bool
) -> tuple[dict[str, Any], Config, Checkpoint | None]:
    """Returns the flags that repeat the run, the resolved config, and the checkpoint of `--init`.

    A workdir that holds other work is refused here, since preparing the data may take minutes.
    """
    shaped, parent = open_init(given, folder, stored)
    config = resolve(shaped, defaults := workdirs.defaults_in(stored))
    if reads_files and (config.objective or config.pseudo_labels):
        config = keeping_unlabelled(config)

    def check_workdir() -> str:
        workdirs.check(folder, "train", config, {})
        return repr(without(config, INCIDENTAL))

    if hosts.from_writer(check_workdir) != repr(without(config, INCIDENTAL)):
        raise InputError(
            "The hosts differ in their flags, or in the checkpoint of --init. Give each the same."
        )
    inherited = {
        name: value
        for name, value in settings.given(config).items()
        if name in defaults.get(config.model, ())
        and value not in (getattr(shaped, name), recipe_of(config.model).get(name))
    }
    if inherited:
        log.info("Keeping these settings of the workdir: %s", settings.as_flags(inherited))
    return inherited | settings.given(given), config, parent


def _describe(plan: Plan, windows: Windows) -> None:
    subjects, split = plan.split.subjects(plan.windows), plan.config.split
    parts = [
        f"{part} {len(getattr(plan.split, part)):,} windows of {counted(len(subjects[part]), 'subject')}"
        for part in PARTS
    ]
    log.info(
        "%s: %s", "Leaking split by window" if split == "window" else f"Split by {split}", ", ".join(parts)
    )
    for note in (*plan.windows.notes[len(windows.notes) :], *(plan.start.notes() if plan.start else ())):
        log.info("  %s", note)
