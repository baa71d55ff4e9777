"""Claims a workdir: one process at a time, and only for the work that it was made for."""

import contextlib
import dataclasses
import functools
import json
import logging
import platform
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import harjax
from harjax.config import INCIDENTAL, settings, user_code
from harjax.config.defaults import Flags, with_defaults
from harjax.config.user_imports import imported_modules
from harjax.errors import InputError
from harjax.hardware import hosts, software
from harjax.storage import checkpoints
from harjax.storage.files import remove, write_bytes, write_json
from harjax.storage.locks import locked
from harjax.storage.migrate import CONFIG_VERSION, EARLIER_DEFAULTS, read_config

log = logging.getLogger(__name__)

_CONFIG = "config.json"
# A workdir from before these settings ran without them.
_ONCE_UNSET = (
    "init",
    "feature_rate_hz",
    "guess_gravity",
    "objective",
    "labelled_subjects",
    "sway",
    "validation_size",
    "patience",
    "select",
    "person",
    *user_code.ROLES,
)
# What a command may write at the top of its workdir. A new workdir must have none of these.
_OUTPUTS = (
    "result.json",
    "metrics.csv",
    "predictions.csv",
    "validation_predictions.csv",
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
        if taken := [name for name in (*_OUTPUTS, *_INNER_FOLDERS.get(command, ())) if name in present]:
            raise InputError(
                f"{workdir} has a {taken[0]} but no {_CONFIG} to resume from. Use a new --workdir."
            )
        return
    if not (stored := read_config(workdir)):
        raise InputError(f"{workdir / _CONFIG} was not written by harjax. Use a new --workdir.")
    if stored["command"] != command:
        raise InputError(f"{workdir} belongs to `harjax {stored['command']}`. Use a new --workdir.")
    added = [name for name in _ONCE_UNSET if getattr(config, name, None)]
    stored = {**dict.fromkeys(added, ()), **stored}
    changes = [
        f"--{name} was {settings.as_text(stored[name]) or 'empty'}, now {settings.as_text(value) or 'empty'}"
        for name, value in _as_json(config).items()
        if name in stored and name not in (*INCIDENTAL, *free) and value != stored[name]
        if not (name == "epochs" and value and stored[name] and value > stored[name])
    ]
    for role in set(user_code.ROLES).difference(free):
        _refuse_edited_code(workdir, stored.get(role), getattr(config, role, None))
    # The model's defaults change with it, and would bury the cause.
    changes = [change for change in changes if change.startswith(("--model ", "--init "))] or changes
    changes = changes or [
        f"the {name} has changed"
        for name, mark in (inputs | imported_modules(config)).items()
        if stored["inputs"].get(name, mark) != mark
    ]
    if changes:
        raise InputError(
            f"{workdir} holds other work: {'; '.join(changes)}.\n"
            "Use a new --workdir, or the old settings. Only a larger --epochs continues a run."
        )


def _refuse_edited_code(workdir: Path, was: str | None, now: str | None) -> None:
    if not (was and now and was != now and "@" in was and was.rpartition("@")[0] == now.rpartition("@")[0]):
        return
    name = user_code.file_name(was)
    kept = (workdir.glob(f"{run}{checkpoints.FOLDER}/{name}") for run in ("", "trials/*/") if name)
    copy = next((path for paths in kept for path in paths), None)
    raise InputError(
        f"{was.rpartition('@')[0]} has changed since {workdir} was made.\n"
        + (
            f"Use a new --workdir, or resume with the file as it was: {copy}"
            if copy
            else "Use a new --workdir."
        )
    )


def find_host(workdir: Path) -> None:
    """Makes the host that has most of a run its writer. A pod may number its hosts anew at every start."""
    if hosts.count() == 1:
        return
    merit = (workdir / _CONFIG).is_file() + checkpoints.newest_number(workdir)
    hosts.choose_writer(merit)
    if hosts.is_writer() and not merit:
        log.info("No host has a run in %s, so a new one starts, written by %s.", workdir, platform.node())


def require_shared(workdir: Path) -> None:
    """Refuses a workdir that is not one folder for all the hosts."""
    # Every host writes, since NFS may otherwise remember that a new workdir was not there.
    write_bytes(own := workdir / f".{uuid.uuid4().hex}.mark", b"")
    writers, _ = hosts.from_writer(lambda: (own.name, {}))
    (unseen,) = hosts.largest(not (workdir / writers).exists())
    remove(own)
    if unseen:
        raise InputError(
            f"The hosts do not share {workdir}, so each would run every trial.\n"
            "Put --workdir in a bucket, or on a file system that they all mount."
        )


def earlier_defaults(workdir: Path, table: str) -> dict[str, Any]:
    """Returns one table of the defaults that a workdir began with, where today's differ."""
    return read_config(workdir).get(EARLIER_DEFAULTS, {}).get(table, {})


def with_own_defaults(workdir: Path, flags: Flags, table: str = "flags") -> Flags:
    """Returns the flags as they were meant when the workdir was made."""
    return with_defaults(flags, earlier_defaults(workdir, table))


def finished_runs(parent: Path, fingerprint: str) -> Iterator[Path]:
    """Yields the workdirs of `train` within a folder that have a result, from the data with that fingerprint."""
    for result in parent.glob("*/result.json"):
        stored = read_config(result.parent)
        if (stored["command"], stored["inputs"]["data"]) == ("train", fingerprint):
            yield result.parent


def refuse_inside(workdir: Path, checkpoint: Path) -> None:
    """Refuses to write where a checkpoint is read from."""
    place = checkpoint.resolve()
    if workdir.resolve() in (place, place.parent, place.parent.parent) and (workdir / "checkpoints").exists():
        raise InputError(f"{workdir} holds the checkpoint, which is never changed. Use a new --workdir.")


@functools.cache
def _versions() -> dict[str, str]:
    return {"harjax": harjax.__version__, "python": platform.python_version(), **software.versions()}


def record(workdir: Path, command: str, config: Any, inputs: dict[str, str], **extra: Any) -> None:
    """Writes config.json."""
    head, inputs = {"format_version": CONFIG_VERSION, "command": command}, inputs | imported_modules(config)
    if earlier := {
        name: table for name, table in read_config(workdir).get(EARLIER_DEFAULTS, {}).items() if table
    }:
        extra[EARLIER_DEFAULTS] = earlier
    write_json(
        workdir / _CONFIG, head | _as_json(config) | extra | {"inputs": inputs, "versions": _versions()}
    )


@contextlib.contextmanager
def claim(
    workdir: Path, command: str, config: Any, inputs: dict[str, str], *, patient: bool = True, **extra: Any
) -> Iterator[None]:
    """Locks a workdir, checks it and records the config. Across hosts, the writer does so for all."""
    with contextlib.ExitStack() as held:

        def take() -> hosts.Payload:
            check(workdir, command, config, inputs)  # Before locking too, so that a refusal leaves no trace.
            held.enter_context(locked(workdir, patient=patient))
            check(workdir, command, config, inputs)
            record(workdir, command, config, inputs, **extra)
            return None, {}

        hosts.from_writer(take)
        yield


def _as_json(config: Any) -> dict[str, Any]:
    return json.loads(json.dumps(dataclasses.asdict(config)))
