"""A run: a plan's network in training, with a member for each column, and the folder that it is saved in."""

import copy
import dataclasses
import logging
from typing import Any

import numpy as np

from harjax.config.code_settings import Function
from harjax.config.user_code import HOOK
from harjax.data.drawing import balanced_rows
from harjax.data.origins import origins
from harjax.data.record import Finding
from harjax.data.samples import Sample
from harjax.data.splits import labelled
from harjax.hardware import hosts
from harjax.inference.trained_model import Model
from harjax.models.architecture import Architecture, Weights
from harjax.models.keys import SUMMARISED_A_CLASS, ClassStatistics, KeySpace, window_statistics
from harjax.results import measures, outputs, verdicts
from harjax.results.events import EventLog
from harjax.storage import checkpoints
from harjax.storage.checkpoints import Checkpoint, flatten, unflatten
from harjax.training.loader import DataLoader
from harjax.training.members import Member, Progress, seed_of
from harjax.training.plan import Plan, refuse_other_data
from harjax.training.program import Program, hyperparameters_of
from harjax.training.step import initial_state

log = logging.getLogger(__name__)


def _initial_weights(plan: Plan, architecture: Architecture, loader: DataLoader) -> list[Weights]:
    """Draws each column's weights, normalises by the training windows, and takes what it can from a parent."""
    start, rows = plan.start, plan.split.train
    if start and start.same_task:
        return start.columns()
    columns = [architecture.initial_weights(seed_of(plan.config, name)) for name in architecture.columns]
    for weights, mean, deviation in zip(columns, *loader.moments(rows), strict=True):
        weights.statistics.update(input_mean=mean, input_deviation=deviation)
    columns = start.columns(columns) if start else columns
    return start.with_fitted_heads(columns, plan.windows, rows) if start and start.needs_a_head else columns


class Run:
    """One model in training. It starts with no step taken.

    Attributes:
        members: One for each column.
        probabilities: Once it has finished, each column's for the `test` and the `validation` windows.
        parent_probabilities: The same of the `initial` weights, if those are a candidate.
    """

    def __init__(self, plan: Plan, program: Program, loader: DataLoader) -> None:
        config = plan.config
        windows = plan.windows
        rows = plan.split.train
        architecture = program.architecture
        self.plan, self.config, self.workdir = plan, config, plan.workdir
        self.members: list[Member] = []
        self.probabilities: dict[str, list[np.ndarray]] = {}
        self.parent_probabilities: dict[str, list[np.ndarray]] = {}
        self.initial = _initial_weights(plan, architecture, loader)
        self._class_statistics: dict[str, np.ndarray] = {}
        order, validation = program.objective.order(windows, rows), plan.rows("validation")
        columns = zip(architecture.columns, self.initial, strict=True)
        for column, (name, weights) in enumerate(columns):
            settings = hyperparameters_of(config, column, windows.schema.classes, windows.label[rows])
            if plan.start and plan.start.pull:
                settings = settings._replace(pull=np.float32(plan.start.pull), anchor=weights.parameters)
            state = initial_state(program, weights, seed_of(config, name))
            self.members.append(
                Member(name, config, architecture, order, validation, settings, state, weights)
            )
        self._events = EventLog(self.workdir, verdicts.caveats(plan.head))
        # The last checkpoint that was read or written, and the epochs and steps that it has.
        self._stored, self._stored_at = plan.blank, self._position()
        self._recorded_epochs: list[int] = []
        self._hook_epoch = 0

    @property
    def histories(self) -> outputs.Histories:
        return {member.name: member.progress.history for member in self.members}

    @property
    def epoch(self) -> int:
        """The epochs that it has finished."""
        return max(member.progress.epoch for member in self.members)

    @property
    def metrics(self) -> dict[str, Any]:
        """The last row of metrics.csv, if there is one."""
        return outputs.metrics_of(self.histories, self.epoch) if self.epoch else {}

    @property
    def running(self) -> bool:
        return any(member.running for member in self.members)

    @property
    def diverged(self) -> bool:
        return any(member.progress.status == "diverged" for member in self.members)

    @property
    def finished(self) -> bool:
        """Whether its chosen weights are final."""
        return not (self.running or self.diverged or self.members[0].halted)

    def halt(self) -> None:
        """Takes the run out of its stack. Its checkpoint can be resumed."""
        for member in self.members:
            member.halted = True

    def share_done(self, step: int) -> float:
        return min(member.share_done(step) for member in self.members)

    def what_is_kept(self) -> str:
        """Says what is left of a run that cannot go on."""
        return (
            f"The last good checkpoint is kept in {self.workdir}."
            if self._stored.progress
            else "No epoch had finished."
        )

    def _position(self) -> list[tuple[int, int]]:
        return [(member.progress.epoch, member.progress.step) for member in self.members]

    @property
    def has_advanced(self) -> bool:
        """Whether it has trained since its last checkpoint."""
        return self._position() != self._stored_at

    def keep_the_better(self) -> None:
        """Goes back to the initial weights if they do better on the validation windows that they never learned from."""
        assert self.plan.start
        windows, rows = self.plan.windows, self.plan.rows("validation")
        is_fair = self.plan.start.parent.record.findings(origins(windows)[rows]) < Finding.LEAKING
        measure = measures.MEASURES.get(self.config.select, measures.accuracy)

        def merit(probabilities: dict[str, list[np.ndarray]]) -> np.ndarray:
            predicted = np.mean(probabilities["validation"], axis=0).argmax(axis=1)[is_fair]
            confusion = measures.confusion_of(
                windows.label[rows[is_fair]], predicted, len(windows.schema.classes)
            )
            return measure(measures.tally_of(confusion))

        if merit(self.parent_probabilities) > merit(self.probabilities):
            self.probabilities = self.parent_probabilities
            for member, weights in zip(self.members, self.initial, strict=True):
                member.best, member.progress.best_epoch = weights, 0

    def rows_to_summarise(self) -> np.ndarray:
        """Returns some training rows of each class. An update summarises its classes once it has chosen a network."""
        plan = self.plan
        rows = labelled(plan.windows, np.setdiff1d(plan.split.train, plan.split.unlabelled))
        if not self.has_advanced or self.config.objective or (plan.start and plan.start.same_task):
            return rows[:0]
        label, subject = plan.windows.label[rows], plan.windows.subject[rows]
        return rows[
            balanced_rows(label, subject, SUMMARISED_A_CLASS, np.random.default_rng(self.config.seed))
        ]

    def summarise(self, rows: np.ndarray, probabilities: np.ndarray) -> None:
        """Makes the checkpoint's class statistics, from the chosen weights' probabilities for those rows."""
        sample, schema = Sample.of(self.plan.windows, rows), self.plan.windows.schema
        statistics = window_statistics(sample.signal, sample.length, self.config, schema)
        space = KeySpace.fit(statistics, probabilities, sample.label, sample.subject)
        classes = ClassStatistics.fit(
            space.keys(statistics, probabilities), sample.label, len(schema.classes)
        )
        self._class_statistics = flatten("space", space) | flatten("classes", classes)

    def checkpoint(self) -> Checkpoint:
        """Returns the run as it stands, and calibrated if it has finished."""
        if not self.has_advanced:
            return self._stored
        arrays: dict[str, np.ndarray] = {}
        for member in self.members:
            arrays |= flatten(f"latest.{member.name}", member.state)
            arrays |= flatten(
                f"best.{member.name}", member.best if member.progress.epoch else member.state.weights
            )
            arrays |= flatten(f"recent.{member.name}", member.recent)
        progress = {member.name: dataclasses.asdict(member.progress) for member in self.members}
        checkpoint = dataclasses.replace(self.plan.blank, progress=progress).with_arrays(
            arrays | self._class_statistics
        )
        if not self.probabilities:
            return checkpoint
        label = self.plan.windows.label[self.plan.rows("validation")]
        return checkpoint.calibrated_on(np.mean(self.probabilities["validation"], axis=0), label)

    def save(self) -> None:
        """Writes a checkpoint, if there is anything new."""
        if self.has_advanced:
            self._stored, self._stored_at = self.checkpoint(), self._position()
            if hosts.is_writer():
                checkpoints.save(self.workdir, self._stored)

    def resume(self) -> None:
        """Takes up the newest sound checkpoint, if there is one."""

        def read() -> tuple:
            stored = checkpoints.to_resume(self.workdir, self.config.epochs)
            return (stored.head(), stored.arrays) if stored else (None, {})

        (head, arrays), start = hosts.from_writer(read), self.plan.start
        if head is None:
            if start:
                start.require_weights()
            return
        stored = Checkpoint.from_head(head, arrays, self.plan.blank.kept_windows)
        refuse_other_data(self.workdir, stored, self.plan.blank)
        if start and start.outdated:
            log.info("The checkpoint of --init has changed. %s goes on from its own state.", self.workdir)
            self.plan = self.plan._replace(blank=dataclasses.replace(self.plan.blank, parent=stored.parent))
        for member in self.members:
            member.state = unflatten(f"latest.{member.name}", member.state, arrays)
            member.best = unflatten(f"best.{member.name}", member.best, arrays)
            member.progress = Progress(**copy.deepcopy(stored.progress[member.name]))
            if stored.under(f"recent.{member.name}"):
                member.recent = unflatten(f"recent.{member.name}", member.best, arrays)
        self._stored, self._stored_at, self._hook_epoch = stored, self._position(), self.epoch

    def record_epoch(self) -> None:
        """Writes the history so far, and calls `--after_epoch`. One diverged column fails the whole model."""
        if self.diverged:
            for member in self.members:
                member.progress.status = "diverged"
        epochs = [member.progress.epoch for member in self.members]
        if not hosts.is_writer() or epochs == self._recorded_epochs:
            return
        self._recorded_epochs = epochs
        outputs.write_metrics(self.workdir, self.histories, self.plan.head)
        self._events.update(self.histories)
        if (hook := Function.of(self.config, HOOK)) and self.epoch > self._hook_epoch:
            self._hook_epoch = self.epoch
            try:
                hook(self.metrics, model=Model(self.checkpoint()), workdir=self.workdir)
            except Exception:  # So that the run can be resumed.
                self.save()
                raise
