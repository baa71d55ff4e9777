"""Claims a workdir: one process at a time, and only for the work that it was made for."""

import contextlib
import functools
import logging
import platform
import uuid
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import harjax
from harjax.config import INCIDENTAL, Config, settings, user_code
from harjax.config.flag_file import HEADING, flag_file
from harjax.config.resolution import Defaults
from harjax.config.user_imports import imported_modules
from harjax.errors import InputError
from harjax.hardware import hosts, software
from harjax.storage import checkpoints
from harjax.storage.files import remove, write_bytes, write_json
from harjax.storage.locks import locked
from harjax.storage.migrate import CONFIG_VERSION, EARLIER_DEFAULTS, read_config

log = logging.getLogger(__name__)

_CONFIG, _FLAGS = "config.json", "flags.txt"
# What a command may write at the top of its workdir. A new workdir must have none of these.
_OUTPUTS = (
    "result.json",
    "metrics.csv",
    "predictions.csv",
    "validation_predictions.csv",
    "parent_predictions.csv",
    "trials.csv",
    "report.html",
    "checkpoints",
    "tensorboard",
    "optuna.log",
    "wandb.json",
    "mlflow.json",
)
# The folders within a workdir that a command writes in without claiming them.
_INNER_FOLDERS = {"finetune": ("subjects", "other_recordings"), "transfer": ("a", "b")}
# A resumed run must be given these again. The last are the settings of a user's code.
_NOT_INHERITED = (*INCIDENTAL, "init", *(f"{role}_settings" for role in user_code.ROLES))


def defaults_in(stored: Mapping[str, Any]) -> Defaults:
    """Returns the values that a config.json gives to unset settings. Those of a run are its stored settings."""
    if stored.get("command") != "train":
        return stored.get(EARLIER_DEFAULTS, {})
    inherited = {name: stored.get(name) for name in settings.declared(Config) if name not in _NOT_INHERITED}
    return {"flags": {"model": stored["model"]}, stored["model"]: inherited}


def check(
    workdir: Path, command: str, config: Any, inputs: dict[str, str], free: Collection[str] = ()
) -> None:
    """Refuses a workdir that holds other work.

    Args:
        workdir: The folder, which need not exist.
        command: The command that wants it.
        config: The settings. Only `epochs`, upward, and those in `free` may differ from the stored ones.
        inputs: Fingerprints of whatever else the work depends on, by name.
        free: Settings to leave out of the comparison.
    """
    if workdir.is_file():
        raise InputError(f"--workdir={workdir} is a file. Name a folder.")
    present = {path.name for path in workdir.glob("*")}
    if _CONFIG not in present:
        if taken := present.intersection((*_OUTPUTS, *_INNER_FOLDERS.get(command, ()))):
            raise InputError(
                f"{workdir} has a {min(taken)} but no {_CONFIG} to resume from. Use a new --workdir."
            )
        return
    if not (stored := read_config(workdir)):
        raise InputError(f"{workdir / _CONFIG} was not written by harjax. Use a new --workdir.")
    if stored["command"] != command:
        raise InputError(f"{workdir} belongs to `harjax {stored['command']}`. Use a new --workdir.")
    earlier = settings.from_json(type(config), stored)
    changes = _changed_settings(workdir, earlier.resolved() if command == "train" else earlier, config, free)
    changes = changes or [
        f"the {name} has changed"
        for name, fingerprint in (inputs | imported_modules(config)).items()
        if stored["inputs"].get(name, fingerprint) != fingerprint
    ]
    if changes:
        raise InputError(
            f"{workdir} holds other work: {'; '.join(changes)}.\n"
            "Use a new --workdir, or the old settings. Only a larger --epochs continues a run."
        )


def _changed_settings(workdir: Path, earlier: Any, config: Any, free: Collection[str]) -> list[str]:
    changes = {}
    for name, now in vars(config).items():
        was = getattr(earlier, name)
        if now == was or name in (*INCIDENTAL, *free) or (name == "epochs" and was and now and now > was):
            continue
        if name in user_code.ROLES and str(was).partition("@")[0] == str(now).partition("@")[0]:
            raise _edited_code(workdir, was)
        changes[name] = (
            f"--{name} was {settings.as_text(was) or 'empty'}, now {settings.as_text(now) or 'empty'}"
        )
    # Another model or parent changes many defaults, which would bury the cause.
    return [changes[name] for name in ("model", "init") if name in changes] or list(changes.values())


def _edited_code(workdir: Path, reference: str) -> InputError:
    copies = [
        f", or resume with the file as it was: {copy}"
        for run in ("", "trials/*/")
        for copy in workdir.glob(f"{run}{checkpoints.FOLDER}/{user_code.file_name(reference)}")
    ]
    return InputError(
        f"{reference.partition('@')[0]} has changed since {workdir} was made.\n"
        f"Use a new --workdir{min(copies, default='.')}"
    )


def choose_writer(workdir: Path) -> None:
    """Makes the host with the newest checkpoint the writer, since a pod may number its hosts anew at every start."""
    if hosts.count() > 1:
        hosts.choose_writer(progress := (workdir / _CONFIG).is_file() + checkpoints.newest_number(workdir))
        if hosts.is_writer() and not progress:
            log.info("No host has a run in %s, so a new one starts, written by %s.", workdir, platform.node())


def require_shared(workdir: Path) -> None:
    """Refuses a workdir that is not one folder for all the hosts."""
    # Every host writes, since NFS may otherwise remember that a new workdir was not there.
    write_bytes(mark := workdir / f".{uuid.uuid4().hex}.mark", b"")
    writers_mark = hosts.from_writer(lambda: mark.name)
    (unseen,) = hosts.largest(not (workdir / writers_mark).exists())
    remove(mark)
    if unseen:
        raise InputError(
            f"The hosts do not share {workdir}, so each would run every trial.\n"
            "Put --workdir in a bucket, or on a file system that they all mount."
        )


@functools.cache
def _versions() -> dict[str, str]:
    return {"harjax": harjax.__version__, "python": platform.python_version(), **software.versions()}


def record(
    workdir: Path,
    command: str,
    config: Any,
    inputs: dict[str, str],
    flags: Mapping[str, Any] = {},
    **details: Any,
) -> None:
    """Writes config.json, with any further `details`, and the `flags` that the user gave as flags.txt."""
    stored = read_config(workdir)
    if stored.get(EARLIER_DEFAULTS):
        details[EARLIER_DEFAULTS] = stored[EARLIER_DEFAULTS]
    details |= {"inputs": inputs | imported_modules(config), "versions": _versions()}
    write_json(
        workdir / _CONFIG, {"format_version": CONFIG_VERSION, "command": command} | vars(config) | details
    )
    # A file of the user's by that name, such as the --flagfile of this very run, is never replaced.
    if not (path := workdir / _FLAGS).exists() or path.read_bytes().startswith(HEADING.encode()):
        write_bytes(path, flag_file(command, flags).encode())


@contextlib.contextmanager
def claim(
    workdir: Path, command: str, config: Any, inputs: dict[str, str], *, patient: bool = True, **details: Any
) -> Iterator[None]:
    """Locks a workdir, checks it and records the config. Across hosts, the writer does so for all."""
    with contextlib.ExitStack() as held:

        def take() -> None:
            check(workdir, command, config, inputs)  # Before locking too, so that a refusal leaves no trace.
            held.enter_context(locked(workdir, patient=patient))
            check(workdir, command, config, inputs)
            record(workdir, command, config, inputs, **details)

        hosts.from_writer(take)
        yield
