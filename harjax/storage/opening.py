"""Opens the checkpoint that a user names, and joins one of their own network to its code, which only they can name."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

from harjax.config import user_code
from harjax.config.user_code import Named
from harjax.errors import InputError
from harjax.models.architecture import Architecture
from harjax.storage import checkpoints, migrate, pretrained, series
from harjax.storage.checkpoints import FOLDER, Checkpoint

log = logging.getLogger(__name__)


def find(path: Path, model: Named | None = None, *, for_workdir: Path | None = None) -> Checkpoint:
    """Opens what a user may name: a run, a sweep, `checkpoints`, one checkpoint or a pretrained model.

    Of a sweep it takes the refit or the best trial. `model` is the code of a user's own network. It may be left out
    if this process has named it before. Work that began `for_workdir` with `pretrained` never gets another version.
    """
    if pretrained.is_name(path):
        path = _own_or_built_in(path, migrate.read_config(for_workdir) if for_workdir else {})
    if (path / series.HEAD).exists():
        if checkpoint := checkpoints.read(path):
            return with_code(checkpoint, path.parent, model)
        raise InputError(f"The checkpoint {path} is damaged. Restore it from a copy.")
    if (path / "trials").is_dir() and (result := migrate.read_result(path)):
        path = path / ((result.get("refit") or {}).get("folder") or result["best_trial"] or "")
    workdir = path.parent if path.name == FOLDER else path
    if checkpoint := checkpoints.latest(workdir):
        return with_code(checkpoint, workdir / FOLDER, model)
    if (path / "subjects").is_dir():
        raise InputError(f"{path} has one model a subject. Pass one of the folders in {path / 'subjects'}.")
    raise InputError(f"There is no checkpoint in {path}. Pass the --workdir of a run that has trained.")


def _own_or_built_in(name: Path, stored: dict[str, Any]) -> Path:
    """A user's own folder of that name comes first."""
    if not any((name / part).exists() for part in (series.HEAD, FOLDER, "config.json")):
        began_with = [stored.get("init"), (stored.get("inputs") or {}).get("checkpoint")]
        return pretrained.folder(
            str(name), [str(each).removeprefix("checkpoint@") for each in began_with if each]
        )
    log.warning(
        "Using your folder %s, and not the built-in model of that name. "
        "Rename the folder to get that model, or give its whole path to be rid of this warning.",
        name.resolve(),
    )
    return name


def with_code(checkpoint: Checkpoint, folder: Path | None, model: Named | None) -> Checkpoint:
    """Returns a checkpoint whose network can be built, or says what to pass. `folder` may hold a copy of the file."""
    stored = checkpoint.config.model
    if not user_code.is_custom(stored) or stored in user_code.EXAMPLES:
        if model not in (None, stored):
            raise InputError(f"The checkpoint is of {stored}, which harjax has built in. Leave out --model.")
        return checkpoint
    name = user_code.file_name(stored)
    copy = (
        f" The file as it was trained is kept as {folder / name}."
        if name and folder and (folder / name).exists()
        else ""
    )
    if model is None:
        if user_code.is_named(stored):
            return checkpoint
        raise InputError(
            f"The checkpoint needs the code of {stored.rpartition('@')[0]}, and harjax runs only code that you name.\n"
            f"Pass --model=path/to/{name or 'its_file.py'}, or in Python harjax.load(checkpoint, model=...).{copy}"
        )
    reference = user_code.stand_in(stored, model)
    opened = dataclasses.replace(checkpoint, config=dataclasses.replace(checkpoint.config, model=reference))
    object.__setattr__(opened, "identity", checkpoint.identity)
    given = getattr(model, "__name__", model)
    # Even an unchanged file may import something that has changed.
    if misfit := _misfit(opened):
        raise InputError(f"{given} is not the network that the checkpoint was trained with.\n{misfit}{copy}")
    if reference != stored:
        log.warning(
            "%s has changed since the checkpoint was trained. The weights still fit, but predictions may differ.%s",
            given,
            copy,
        )
    return opened


def _misfit(checkpoint: Checkpoint) -> str | None:
    """Says where the stored weights first differ from those that the code builds."""
    try:
        built = Architecture.of(checkpoint.config, checkpoint.schema).blank
    except InputError as error:
        return str(error)
    for wanted, stored in zip(built, checkpoint.best.columns[0], strict=True):
        for name in sorted(wanted.keys() | stored.keys()):
            now, was = (list(side[name].shape) if name in side else "absent" for side in (wanted, stored))
            if now != was:
                return f"Its {name.removeprefix('body.module.')} was {was}, and is now {now}."
    return None
