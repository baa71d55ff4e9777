"""Continues one parent on several sets of windows at once: what `finetune` and `transfer` share."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.config import settings
from harjax.config.finetuning import FinetuneConfig
from harjax.config.training import AugmentationSettings
from harjax.data.augmentation import check_rotation
from harjax.data.cohorts import cohort
from harjax.data.loading import named_for
from harjax.data.matching import matched
from harjax.data.replay import Sample
from harjax.data.rows import Lazy, take
from harjax.data.splits import in_natural_order
from harjax.errors import DivergedError, InputError
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.incremental import inheritance
from harjax.inference.trained_model import Model
from harjax.models import estimators
from harjax.models.architecture import Architecture
from harjax.results import outputs
from harjax.results.metrics import Predictions
from harjax.results.prediction import predictions_of
from harjax.storage import checkpoints, workdir
from harjax.storage.checkpoints import Checkpoint
from harjax.training.loader import DataLoader
from harjax.training.members import Member, hyperparameters_of, seed_of
from harjax.training.run import Run, train_together
from harjax.training.sizing import stack_size
from harjax.training.step import Program, initial_state

_NETWORK_ONLY = (
    "head_only",
    "pull",
    "pose",
    "replay_windows",
    "epochs",
    "batch_size",
    "learning_rate",
    "seed",
    *settings.declared(AugmentationSettings),
)


class Lesson(NamedTuple):
    """One continuation: its folder, the rows that it learns from, and any that choose its epoch."""

    folder: Path
    train: np.ndarray
    validation: np.ndarray = np.zeros(0, np.int64)


class Update:
    """A parent checkpoint, and new windows in its terms."""

    def __init__(
        self,
        command: str,
        checkpoint: str | os.PathLike,
        config: FinetuneConfig,
        folder: Path,
        data: Windows | None,
    ) -> None:
        self.command, self.folder = command, folder
        self.settings: FinetuneConfig = named_for(config, data)
        self._devices = machine.start(config)
        self.parent = checkpoints.find(Path(checkpoint))
        workdir.refuse_inside(folder, Path(checkpoint))
        self._check_parent()
        self.windows = matched(self.settings, data, self.parent.config, self.parent.schema)
        self.config = inheritance.training_config(self.parent, self.settings)
        check_rotation(self.config, self.windows.schema)
        self.pose = inheritance.pose_strength(self.parent, self.settings)
        self.reference = inheritance.untouched_reference(
            self.parent, self.settings.dataset, self.windows.subject
        )
        self.head = outputs.result_head(
            command, self.settings.dataset, self.config.model, self.windows, self.config.split == "window"
        )
        self.head["warnings"] = self._warnings()

    def _check_parent(self) -> None:
        config = self.parent.config
        self.settings.check_for(config.model)
        if not estimators.is_estimator(config.model):
            if list(self.parent.progress) != list(Architecture.of(config, self.parent.schema).columns):
                raise InputError("A fused model cannot be continued. Pass its folder a or b as --checkpoint.")
        elif not hasattr(estimators.build(config, self.parent.schema), "partial_fit"):
            raise InputError(f"{config.model} cannot be continued. Train it again on all the data.")
        else:
            for name in _NETWORK_ONLY:
                if getattr(self.settings, name) != settings.declared(FinetuneConfig)[name][0].default:
                    raise InputError(f"{config.model} has no use for --{name}. Leave it out.")

    def _warnings(self) -> list[str]:
        warnings = [outputs.LEAKING] if self.config.split == "window" else []
        seen = set(self.parent.seen.get(cohort(self.settings.dataset), ())) & set(self.windows.subject)
        if seen:
            warnings.append(
                f"The parent has seen subjects {', '.join(in_natural_order(seen))}. If these are the same "
                "recordings, their scores are partly scores on its training data."
            )
        if dropped := set(self.parent.windows("reference").subject) - set(self.reference.subject):
            warnings.append(
                f"Validation subjects {', '.join(in_natural_order(dropped))} are now learned from, so they no "
                "longer measure forgetting. --subjects can leave them out."
            )
        elif not len(self.reference):
            warnings.append("The parent keeps no validation windows, so forgetting is not measured.")
        if self.config.replay_windows and not len(self.parent.windows("replay")):
            warnings.append("The parent keeps no replay memory, so nothing old is rehearsed.")
        return warnings

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the workdir."""
        inputs = {
            "data": self.windows.fingerprint,
            "checkpoint": self.parent.identity,
        }
        with workdir.claim(
            self.folder, self.command, self.settings, inputs, simulated=self.head["simulated"]
        ):
            yield

    def learn(self, lessons: Sequence[Lesson]) -> list[Checkpoint]:
        """Continues the parent once for each lesson, saving in its folder, and returns the checkpoints."""
        if estimators.is_estimator(self.config.model):
            return [self._add_blocks(lesson) for lesson in lessons]
        program = Program.of(self.config, self.windows.schema)
        # A few dozen windows would make poor statistics, and the old people's must stay right.
        program = dataclasses.replace(
            program,
            head_only=self.settings.head_only,
            fixed_statistics=True,
            rematerialize=self.settings.rematerialize,
        )
        room = memory.available_bytes(self.settings)
        loader = DataLoader(
            _followed_by(self.windows, inheritance.replay_of(self.parent, self.config)),
            program,
            room,
            self.folder / "features",
        )
        size = stack_size(program, len(lessons), self._devices, room, None)
        placement = Placement.choose(
            size * len(program.architecture.columns), program.batch_size, self._devices
        )
        learned = []
        for first in range(0, len(lessons), size):
            runs = [self._run(lesson, program, loader.windows) for lesson in lessons[first : first + size]]
            train_together(runs, program, loader, placement, self.settings.profile and not first)
            for run in runs:
                if run.diverged:
                    raise DivergedError(run.divergence())
                learned.append(run.checkpoint())
        return learned

    def _child(self, lesson: Lesson) -> Checkpoint:
        return inheritance.child_of(
            self.parent,
            self.config,
            self.settings.dataset,
            self.windows,
            lesson.train,
            self.reference,
            self.pose,
        )

    def _run(self, lesson: Lesson, program: Program, joined: Windows) -> Run:
        replay, classes = np.arange(len(self.windows), len(joined)), joined.schema.classes
        # A few shots are repeated until they weigh as much as the memory.
        rows = np.concatenate([np.tile(lesson.train, max(1, round(len(replay) / len(lesson.train)))), replay])
        config, members = dataclasses.replace(self.config, save_every_s=self.settings.save_every_s), []
        for column, (name, old) in enumerate(
            zip(self.parent.progress, self.parent.best.columns, strict=True)
        ):
            weights = inheritance.grown(old, len(classes))
            hyperparameters = hyperparameters_of(config, column, classes, joined.label[rows])
            hyperparameters = hyperparameters._replace(
                pull=np.float32(self.settings.pull), anchor=weights.parameters
            )
            state = initial_state(program, weights, seed_of(config, name))
            members.append(Member(name, config, rows, lesson.validation, hyperparameters, state, weights))
        run = Run(lesson.folder, members, self._child(lesson), self.head)
        run.resume()
        return run

    def _add_blocks(self, lesson: Lesson) -> Checkpoint:
        checkpoint = checkpoints.latest(lesson.folder, set_damaged_aside=True)
        if checkpoint is None:
            estimator: Any = estimators.build(
                self.config, self.windows.schema, self.parent.under("estimator")
            )
            history = estimator.fit(
                take(self.windows.signal, lesson.train), self.windows.label[lesson.train], None
            )
            checkpoint = self._child(lesson).with_estimator(estimator, history)
            checkpoints.save(lesson.folder, checkpoint)
        outputs.write_metrics(lesson.folder, checkpoint.histories, self.head)
        return checkpoint

    def predict(self, checkpoint: Checkpoint, rows: np.ndarray) -> tuple[Predictions, Predictions]:
        """Returns a model's predictions on rows of the new windows, and on the earlier validation windows."""
        model, joined = Model(checkpoint), _followed_by(self.windows, self.reference)
        new, old = (
            predictions_of(model.probabilities, joined, own)
            for own in (rows, np.arange(len(self.windows), len(joined)))
        )
        return new, old


def _followed_by(windows: Windows, sample: Sample) -> Windows:
    """Returns the windows and then the sample's, as far as training and scoring read them."""
    count, size = len(windows), windows.schema.window

    def read(rows: np.ndarray) -> np.ndarray:
        signal = np.empty((len(rows), *windows.signal.shape[1:]), np.float32)
        signal[rows < count] = take(windows.signal, rows[rows < count])
        signal[rows >= count] = sample.signal[rows[rows >= count] - count]
        return signal

    length = np.concatenate(
        [np.full(count, size, np.int32) if windows.length is None else windows.length, sample.length]
    )
    signal: Any = Lazy(read, (count + len(sample), *windows.signal.shape[1:]))
    return dataclasses.replace(
        windows,
        signal=signal,
        label=np.concatenate([windows.label, sample.label]),
        subject=np.concatenate([windows.subject, sample.subject]),
        length=None if np.all(length == size) else length,
    )
