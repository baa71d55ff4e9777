"""Checkpoints: Orbax for the arrays, JSON for the rest, and nothing pickled.

`series.py` sees to it that a kill at any moment leaves the earlier ones as they were.
A checksum over both parts catches later damage.
"""

import dataclasses
import functools
import hashlib
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from datasets_builders.schema import Schema
from harjax.config import Config, settings, user_code
from harjax.data.record import Record
from harjax.data.samples import Sample
from harjax.errors import InputError
from harjax.models import estimators, exemplars
from harjax.models.architecture import TrainedWeights, Weights
from harjax.models.decoder import Decoder
from harjax.models.estimators import Estimator
from harjax.models.exemplars import Exemplars, Poses
from harjax.models.few_shot import Correction, Shots
from harjax.models.keys import KeySpace
from harjax.storage import migrate, orbax_arrays, series
from harjax.storage.files import check_format, write_bytes, write_json
from harjax.storage.kept_windows import KeptWindows
from harjax.storage.remote import uploads
from harjax.storage.remote.paths import BucketPath

log = logging.getLogger(__name__)

FOLDER = "checkpoints"

Part = TypeVar("Part")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """A whole model, which names no person and has no raw window. docs/formats.md describes each part."""

    config: Config
    schema: Schema
    subjects: dict[str, int]
    profile: dict[str, Any]
    parent: dict[str, Any] | None = None
    progress: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    arrays: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    kept_windows: KeptWindows = dataclasses.field(default_factory=KeptWindows)

    def head(self) -> dict[str, Any]:
        """Returns all but the arrays, as JSON values."""
        head = dataclasses.asdict(dataclasses.replace(self, arrays={}, kept_windows=KeptWindows()))
        return json.loads(json.dumps(head | {"kept_windows": self.kept_windows.digest}))

    @classmethod
    def from_head(
        cls, head: dict[str, Any], arrays: dict[str, np.ndarray], kept_windows: KeptWindows
    ) -> "Checkpoint":
        """Undoes `head`."""
        schema: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in head["schema"].items()
        }
        config = settings.from_json(Config, head["config"]).resolved()
        return settings.from_json(
            cls,
            head
            | {"config": config, "schema": Schema(**schema), "arrays": arrays, "kept_windows": kept_windows},
        )

    @property
    def histories(self) -> dict[str, list[dict[str, Any]]]:
        """Each column's rows for metrics.csv."""
        return {name: state["history"] for name, state in self.progress.items()}

    @property
    def epochs_done(self) -> int:
        """The epochs of its longest column."""
        return max(map(len, self.histories.values()))

    @property
    def best_epoch(self) -> int:
        """The epoch whose weights were chosen; of an ensemble, the latest."""
        return max(progress.get("best_epoch", 0) for progress in self.progress.values())

    @property
    def lineage(self) -> list[dict[str, Any]]:
        """Each link from a checkpoint of its line to the one before, from its own back."""
        links = [self.parent]
        while links[-1]:
            links.append(links[-1]["parent"])
        return [link for link in links if link]

    def under(self, prefix: str) -> dict[str, np.ndarray]:
        """Returns the arrays whose names start with `prefix` and a dot, by the rest of their names."""
        start = f"{prefix}."
        return {
            name.removeprefix(start): array for name, array in self.arrays.items() if name.startswith(start)
        }

    @functools.cached_property
    def identity(self) -> str:
        """The checksum, by which a child or an evaluation names this checkpoint.

        One that was read keeps its stored checksum, though its config has gained the settings added since.
        """
        return checksum(self.head(), self.arrays)

    def known_as(self, identity: str) -> "Checkpoint":
        """Sets its `identity` to that of the stored checkpoint that it stands for, and returns it."""
        vars(self)["identity"] = identity
        return self

    def with_arrays(self, arrays: dict[str, np.ndarray]) -> "Checkpoint":
        """Returns a copy with some arrays added or replaced."""
        return dataclasses.replace(self, arrays=self.arrays | arrays)

    @property
    def record(self) -> Record:
        """The people and recordings that it was trained or validated on."""
        return Record(self.arrays["record"])

    def part(self, prefix: str, kind: Callable[..., Part]) -> Part | None:
        """Rebuilds a named tuple that was stored under a prefix, if there is one."""
        return kind(**arrays) if (arrays := self.under(prefix)) else None

    def without(self, *prefixes: str) -> "Checkpoint":
        """Returns a copy that lacks the arrays under some prefixes."""
        arrays = {
            name: array for name, array in self.arrays.items() if name.partition(".")[0] not in prefixes
        }
        return dataclasses.replace(self, arrays=arrays)

    @property
    def learned(self) -> np.ndarray:
        """Marks the classes that it can answer. An update may have declined to learn one."""
        return self.arrays.get("learned", np.ones(len(self.schema.classes), bool))

    @property
    def decoder(self) -> Decoder | None:
        """The calibration and bout lengths that smooth a timeline, if it has them."""
        return self.part("decoder", Decoder)

    @property
    def space(self) -> KeySpace:
        """How its keys are made. Every checkpoint with class statistics or shots has one."""
        return KeySpace(**self.under("space"))

    @property
    def correction(self) -> tuple[Correction, KeySpace] | None:
        """What shots add to the network's answers, if it has any."""
        correction = self.part("correction", Correction)
        return correction and (correction, self.space)

    def calibrated_on(self, probabilities: np.ndarray, label: np.ndarray) -> "Checkpoint":
        """Fits the softmax temperature of its decoder, if it has one, on validation predictions."""
        decoder = self.decoder and self.decoder.fitted(probabilities, label)
        return self.with_arrays(flatten("decoder", decoder))

    def has_shots_of(self, name: str) -> bool:
        """Whether `for_person` knows a name."""
        owners = (self.arrays.get(f"{part}.owner", ()) for part in ("shots", "adapters"))
        return any(self.record.key_of(name) in keys for keys in owners)

    def for_person(self, name: str | None) -> "Checkpoint":
        """Returns the model with one person's own shots weighed most, to predict with. It keeps its identity."""
        if name is None:
            return self
        if not self.has_shots_of(str(name)):
            raise InputError(
                f"The checkpoint has no shots of {name}. It stores no names, so spell --person as `subjects.new` in "
                "its result.json does. For a new person, leave --person out, or run `harjax finetune --shots`."
            )
        owner = self.record.key_of(str(name))
        arrays = exemplars.adapted(self.arrays, owner)
        if (shots := self.part("shots", Shots)) and owner in shots.owner:
            space, shared = self.space, self.part("correction", Correction)
            arrays |= flatten("correction", shots.personal(space, len(self.schema.classes), owner, shared))
        # The shots are dropped, so that nobody's can be applied on top of another's.
        return self.without("shots", "adapters").with_arrays(arrays).known_as(self.identity)

    @property
    def columns(self) -> dict[str, Weights]:
        """The chosen weights of each of a network's columns."""
        return {
            column: Weights(*(self.under(f"best.{column}.{part}") for part in Weights._fields))
            for column in self.progress
        }

    @property
    def best(self) -> TrainedWeights:
        """All that a network predicts with."""
        stored = self.part("poses", Poses), self.part("exemplars", Exemplars)
        return TrainedWeights(list(self.columns.values()), *stored, self.correction)

    def windows(self, name: str) -> Sample:
        """Returns one of the samples of raw windows that its workdir keeps, which is empty if that is not at hand."""
        return Sample.from_arrays(
            name, self.kept_windows.arrays, (self.schema.window, len(self.schema.channels))
        )

    def estimator(self) -> Estimator:
        """Rebuilds a model that is not a network."""
        return estimators.build(self.config, self.schema, self.under("estimator"))

    def with_estimator(self, estimator: Estimator, history: list[dict[str, Any]]) -> "Checkpoint":
        """Completes a checkpoint with an estimator's state."""
        arrays = self.arrays | flatten("estimator", estimator.arrays)
        return dataclasses.replace(self, progress={self.config.model: {"history": history}}, arrays=arrays)


def flatten(prefix: str, tree: Any) -> dict[str, np.ndarray]:
    """Names each array of a pytree by its dotted path."""
    return {
        f"{prefix}.{jax.tree_util.keystr(path, simple=True, separator='.')}": np.asarray(leaf)
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def unflatten(prefix: str, like: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Undoes `flatten`, given a pytree of the same structure."""
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in flatten(prefix, like)])


def checksum(head: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    """Identifies a checkpoint by its content."""
    digest = hashlib.sha256(json.dumps(head, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()


def newest_number(workdir: Path) -> int:
    """Returns the number of a run's newest checkpoint, or 0."""
    return max((int(path.name) for path in series.newest_first(workdir / FOLDER)), default=0)


def save(workdir: Path, checkpoint: Checkpoint) -> None:
    """Adds a checkpoint to a run, and removes the earlier ones but the last and any finished model."""
    _keep_copies(workdir / FOLDER, checkpoint.config)
    checkpoint.kept_windows.write(workdir)
    add = functools.partial(series.add, workdir / FOLDER, lambda path: _write(path, checkpoint))
    if isinstance(workdir, BucketPath):
        uploads.submit(workdir / FOLDER, add)
    else:
        add()


def save_unless_there(workdir: Path, checkpoint: Checkpoint) -> None:
    """As `save`, for work that may have been finished before."""
    uploads.wait()
    stored = to_resume(workdir, checkpoint.config.epochs)
    if stored is None or stored.identity != checkpoint.identity:
        save(workdir, checkpoint)


def _keep_copies(folder: Path, config: Config) -> None:
    """Puts a user's own files beside a run's checkpoints, so that later edits lose nothing. None is read unasked."""
    for reference in (getattr(config, role) or "" for role in user_code.ROLES):
        name, content = user_code.file_name(reference), user_code.file_content(reference)
        if name and content is not None and not (folder / name).exists():
            write_bytes(folder / name, content)


def _write(path: Path, checkpoint: Checkpoint) -> None:
    head = checkpoint.head()
    write_json(
        path / series.HEAD,
        {"format_version": migrate.CHECKPOINT_VERSION, "checksum": checksum(head, checkpoint.arrays), **head},
    )
    orbax_arrays.write(path / "arrays", checkpoint.arrays)


def read(path: Path) -> Checkpoint | None:
    """Returns the checkpoint at `path`, or None if it is damaged."""
    with series.opened(path) as local:  # Apart from the rest, since a bucket that is down is no damage.
        return _read_from(local, path)


def _read_from(local: Path, path: Path) -> Checkpoint | None:
    try:
        head = json.loads((local / series.HEAD).read_text(encoding="utf-8"))
        check_format(path, version := head.pop("format_version"), migrate.CHECKPOINT_VERSION)
        expected = head.pop("checksum")
        arrays = orbax_arrays.read(local / "arrays")
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception:  # Orbax and TensorStore report damage in many ways.
        log.debug("Could not read %s", path, exc_info=True)
        return None
    if checksum(head, arrays) != expected:
        return None
    inside = migrate.upgrade_checkpoint(version, head, arrays)
    kept = (
        KeptWindows.of(**inside)
        if inside
        else KeptWindows(head["kept_windows"], path.resolve().parent.parent)
    )
    return Checkpoint.from_head(head, arrays, kept).known_as(expected)


def latest(workdir: Path) -> Checkpoint | None:
    """Returns a run's newest checkpoint, or None if it has none yet. An earlier one never stands in for it."""
    if not (paths := series.newest_first(workdir / FOLDER)):
        return None
    if checkpoint := read(paths[0]):
        return checkpoint
    raise InputError(
        f"The checkpoint {paths[0]} is damaged.\nRestore it from a copy, or delete any result.json in {workdir} "
        "and run its command again, which trains on from the checkpoint before."
    )


def newest_sound(workdir: Path) -> tuple[Checkpoint, Path] | tuple[None, None]:
    """Returns the checkpoint that a run would resume from, and its folder."""
    paths = series.newest_first(workdir / FOLDER)
    return next(((checkpoint, path) for path in paths if (checkpoint := read(path))), (None, None))


def to_resume(workdir: Path, epochs: int | None) -> Checkpoint | None:
    """Returns the newest sound checkpoint of a run that is to have `epochs`, or None if it has none yet.

    Newer ones are damaged, and are set aside. If the run had finished with fewer epochs, that model is kept for good.
    """
    if not (paths := series.newest_first(workdir / FOLDER)):
        return None
    checkpoint, path = newest_sound(workdir)
    if not (checkpoint and path):
        raise InputError(
            f"Every checkpoint in {workdir / FOLDER} is damaged. Restore a copy, or use a new --workdir."
        )
    for damaged in paths[: paths.index(path)]:
        log.warning("The checkpoint %s is damaged. Falling back to %s.", damaged, path)
        series.set_aside(damaged)  # Or the next save would keep it in place of the sound one.
    if epochs != checkpoint.config.epochs == checkpoint.epochs_done:
        series.keep(path)
        log.info("The finished model of --epochs=%d stays in %s.", checkpoint.config.epochs, path)
    return checkpoint
