"""Opens the checkpoint that a user names, and attaches the code of their own network to it."""

import dataclasses
import logging
import os
from pathlib import Path
from typing import Protocol

import numpy as np

from harjax.config import user_code
from harjax.config.user_code import Named
from harjax.errors import InputError
from harjax.models.architecture import Architecture
from harjax.storage import checkpoints, migrate, pretrained, series
from harjax.storage.checkpoints import FOLDER, Checkpoint
from harjax.storage.remote.paths import as_path

log = logging.getLogger(__name__)

# The class statistics of a pretrained model that was released without any.
_STATISTICS = "statistics.npz"


class HasCheckpoint(Protocol):
    """A `harjax.Model`, which this folder cannot import."""

    checkpoint: Checkpoint


Source = str | os.PathLike | HasCheckpoint


def find(source: Source, model: Named | None = None, *, for_workdir: Path | None = None) -> Checkpoint:
    """Opens a checkpoint.

    Args:
        source: A `harjax.Model`, the name of a pretrained model, or the folder of a run, a sweep, `checkpoints` or
            one checkpoint. A sweep gives its refit model, or else its best trial.
        model: The file or class of a user's own network. It may be left out if this process has named it before.
        for_workdir: Where the caller will write. It is refused if the checkpoint is stored there.
    """
    if hasattr(source, "checkpoint"):
        return with_code(source.checkpoint, None, model)
    if source == "":  # As from an unset shell variable. It must not mean the current folder.
        raise InputError("--checkpoint is empty. Pass the workdir of a run, or `pretrained`.")
    path = pretrained.locate(as_path(source))
    if (path / "trials").is_dir() and (result := migrate.read_result(path)):
        run = path / ((result.get("refit") or {}).get("folder") or result["best_trial"] or "")
    else:
        run = path.parent if path.name == FOLDER else path
    if (path / series.HEAD).exists():
        checkpoint, folder = checkpoints.read(path), path.parent
    else:
        checkpoint, folder = checkpoints.latest(run), run / FOLDER
    if not checkpoint:
        raise InputError(
            f"{path} has one model a subject. Pass one of the folders in {path / 'subjects'}."
            if (path / "subjects").is_dir()
            else f"There is no checkpoint in {path}, or it is damaged. Pass the --workdir of a run that has trained."
        )
    if for_workdir and (for_workdir / FOLDER).resolve() == folder.resolve():
        raise InputError(f"{for_workdir} holds the checkpoint, which is never changed. Use a new --workdir.")
    if (path / _STATISTICS).exists():
        checkpoint = checkpoint.with_arrays(dict(np.load(path / _STATISTICS))).known_as(checkpoint.identity)
    return with_code(checkpoint, folder, model)


def with_code(checkpoint: Checkpoint, folder: Path | None, model: Named | None) -> Checkpoint:
    """Returns a checkpoint whose network can be built, or says what to pass. `folder` may hold a copy of its file."""
    stored = checkpoint.config.model
    if not user_code.is_custom(stored) or stored in user_code.EXAMPLES:
        if model not in (None, stored):
            raise InputError(f"The checkpoint is of {stored}, which harjax has built in. Leave out --model.")
        return checkpoint
    name = user_code.file_name(stored) or "its_file.py"
    hint = (
        f" The file as it was trained is kept as {folder / name}."
        if folder and (folder / name).exists()
        else ""
    )
    if model is None:
        if user_code.is_named(stored):
            return checkpoint
        raise InputError(
            f"The checkpoint needs the code of {stored.rpartition('@')[0]}, and harjax runs only code that you name.\n"
            f"Pass --model=path/to/{name}, or in Python harjax.load(checkpoint, model=...).{hint}"
        )
    reference = user_code.stand_in(stored, model)
    opened = dataclasses.replace(checkpoint, config=dataclasses.replace(checkpoint.config, model=reference))
    object.__setattr__(opened, "identity", checkpoint.identity)
    given = getattr(model, "__name__", model)
    try:
        _check_shapes(opened)  # Even an unchanged file may import something that has changed.
    except InputError as error:
        raise InputError(
            f"{given} is not the network that the checkpoint was trained with.\n{error}{hint}"
        ) from None
    if reference != stored:
        log.warning(
            f"{given} has changed since the checkpoint was trained. "
            f"The weights still fit, but predictions may differ.{hint}"
        )
    return opened


def _check_shapes(checkpoint: Checkpoint) -> None:
    """Raises at the first stored array whose shape is not the one that the code builds."""
    blank = Architecture.of(checkpoint.config, checkpoint.schema).blank
    for built, stored in zip(blank, checkpoint.best.columns[0], strict=True):
        for name in sorted(built | stored):
            now, was = (
                list(arrays[name].shape) if name in arrays else "absent" for arrays in (built, stored)
            )
            if now != was:
                raise InputError(f"Its {name.removeprefix('body.module.')} was {was}, and is now {now}.")
