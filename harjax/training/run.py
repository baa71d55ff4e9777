"""A run: one model's members, and the folder in which they are saved and scored."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from harjax.buckets import uploads
from harjax.config.own_settings import Function
from harjax.config.user_code import HOOK
from harjax.data.splits import labelled
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.hardware.failures import DeviceError
from harjax.inference.trained_model import Model
from harjax.models.architecture import Architecture, Weights
from harjax.results import outputs, verdicts
from harjax.results.events import EventLog
from harjax.storage import checkpoints, files
from harjax.storage.checkpoints import Checkpoint
from harjax.training import kernel_choice
from harjax.training.loader import DataLoader
from harjax.training.loop import Stack, Supervisor, fit
from harjax.training.members import Member, Progress, seed_of
from harjax.training.plan import Plan, refuse_other_data
from harjax.training.program import Program, hyperparameters_of
from harjax.training.step import initial_state

log = logging.getLogger(__name__)


def _first_weights(plan: Plan, architecture: Architecture, loader: DataLoader) -> list[Weights]:
    """Draws each column's weights, with statistics of the training windows, and takes what it can from a parent."""
    start, rows = plan.start, plan.split.train
    if start and start.same_task:
        return start.columns()
    columns = [architecture.initial_weights(seed_of(plan.config, name)) for name in architecture.columns]
    for weights, mean, deviation in zip(columns, *loader.moments(rows), strict=True):
        weights.statistics.update(input_mean=mean, input_deviation=deviation)
    columns = start.columns(columns) if start else columns
    return start.with_fitted_heads(columns, loader.windows, rows) if start and start.needs_a_head else columns


def _with_recent_epochs(stored: Checkpoint, epochs: int) -> Checkpoint:
    """Before format 3, only the mean of the averaged epochs was kept. It stands in for each of them."""
    config, arrays = stored.config, dict(stored.arrays)
    if not config.average_epochs or stored.under("recent"):
        return stored
    for column, history in stored.histories.items():
        if (count := len(history) - max(0, config.epochs - config.average_epochs)) > 0:
            copies = {name: np.stack([mean] * count) for name, mean in stored.under(f"best.{column}").items()}
            arrays |= checkpoints.flatten(f"recent.{column}", copies)
            if epochs > config.epochs:
                log.warning(
                    "An earlier release kept only the mean of the last epochs, which stands in for each."
                )
    return dataclasses.replace(stored, arrays=arrays)


class Run:
    """The members of one model: its columns, or just one."""

    def __init__(self, plan: Plan, program: Program, loader: DataLoader) -> None:
        """Makes a run that has taken no step."""
        config, split, windows, program = (
            plan.config,
            plan.split,
            loader.windows,
            program.of_member(plan.config),
        )
        self.plan, self.workdir, self.blank = plan, plan.workdir, plan.blank
        self.members: list[Member] = []
        draw, validation = program.objective.order(windows, split.train), labelled(windows, split.validation)
        columns = _first_weights(plan, program.architecture, loader)
        for column, (name, weights) in enumerate(zip(program.architecture.columns, columns, strict=True)):
            settings = hyperparameters_of(config, column, windows.schema.classes, windows.label[split.train])
            if plan.start and plan.start.pull:
                settings = settings._replace(pull=np.float32(plan.start.pull), anchor=weights.parameters)
            state = initial_state(program, weights, seed_of(config, name))
            self.members.append(Member(name, config, draw, validation, settings, state, weights))
        self._events = EventLog(self.workdir, verdicts.caveats(plan.head))
        self._saved = self._calibrated = self._position()
        self._told_epoch, self._epochs_written = 0, list[int]()

    @property
    def histories(self) -> outputs.Histories:
        return {member.name: member.progress.history for member in self.members}

    @property
    def diverged(self) -> bool:
        return any(member.progress.status == "diverged" for member in self.members)

    @property
    def running(self) -> bool:
        return any(member.running for member in self.members)

    @property
    def halted(self) -> bool:
        return any(member.halted for member in self.members)

    def halt(self) -> None:
        """Takes the run out of its stack. Its checkpoint can be resumed."""
        for member in self.members:
            member.halted = True

    def last_checkpoint(self) -> str:
        """Says what is kept of a run that cannot go on."""
        if max(self._position()) == (0, 0):
            return "No epoch had finished."
        return f"The last good checkpoint is kept in {self.workdir}."

    def divergence(self) -> str:
        """Says where the run diverged and what to try."""
        epoch = max(member.progress.epoch for member in self.members)
        return (
            f"The loss stopped being finite in epoch {epoch + 1}. {self.last_checkpoint()}\n"
            "Try a lower --learning_rate or a --clip_norm, in a new --workdir."
        )

    def _position(self) -> list[tuple[int, int]]:
        return [(member.progress.epoch, member.progress.step) for member in self.members]

    @property
    def awaits_calibration(self) -> bool:
        """Whether it has just come to its end, so that its chosen weights are final."""
        return not (self.running or self.halted or self.diverged) and self._calibrated != self._position()

    def calibrate(self, probabilities: np.ndarray, label: np.ndarray) -> None:
        """Takes what its chosen weights make of the validation windows."""
        self.blank = dataclasses.replace(self.blank, arrays=self.plan.blank.arrays).calibrated_on(
            probabilities, label
        )
        self._calibrated = self._position()

    def checkpoint(self) -> Checkpoint:
        """Returns the run as it stands."""
        arrays = dict(self.blank.arrays)
        for member in self.members:
            arrays |= checkpoints.flatten(f"latest.{member.name}", member.state)
            best = member.best if member.progress.best_epoch else member.state.weights
            arrays |= checkpoints.flatten(f"best.{member.name}", best)
            arrays |= checkpoints.flatten(f"recent.{member.name}", member.recent)
        progress = {member.name: dataclasses.asdict(member.progress) for member in self.members}
        return dataclasses.replace(self.blank, progress=progress, arrays=arrays)

    def save(self) -> None:
        """Writes a checkpoint, if there is anything new."""
        if hosts.is_writer() and self._saved != self._position():
            checkpoints.save(self.workdir, self.checkpoint())
            self._saved = self._position()

    def resume(self) -> bool:
        """Takes up the newest sound checkpoint, and says whether there was one."""

        def read() -> hosts.Payload:
            found = checkpoints.to_resume(self.workdir, self.blank.config.epochs)
            if found:
                refuse_other_data(self.workdir, found, self.blank)
                found = _with_recent_epochs(found, self.blank.config.epochs)
            return ([found.progress, found.parent], found.arrays) if found else (None, {})

        stored, arrays = hosts.from_writer(read)
        start = self.plan.start
        if stored is None:
            if start:
                start.require_weights()
            return False
        progress, link = stored
        if start and start.outdated:
            log.info("The checkpoint of --init has changed. %s goes on from its own state.", self.workdir)
            self.blank = dataclasses.replace(self.blank, parent=link)
        # Until it trains on, it keeps the decoder that it has, or its want of one.
        kept = {name: array for name, array in self.blank.arrays.items() if not name.startswith("decoder.")}
        kept |= {name: array for name, array in arrays.items() if name.startswith("decoder.")}
        self.blank = dataclasses.replace(self.blank, arrays=kept)
        for member in self.members:
            member.state = checkpoints.unflatten(f"latest.{member.name}", member.state, arrays)
            member.best = checkpoints.unflatten(f"best.{member.name}", member.best, arrays)
            member.progress = Progress(**progress[member.name])
            if any(name.startswith(f"recent.{member.name}.") for name in arrays):
                member.recent = checkpoints.unflatten(f"recent.{member.name}", member.best, arrays)
        self._saved = self._calibrated = self._position()
        self._told_epoch = max(member.progress.epoch for member in self.members)
        return True

    def after_epoch(self) -> None:
        """Writes the history so far, and tells `--after_epoch`. One diverged column fails the whole model."""
        if self.diverged:
            for member in self.members:
                member.progress.status = "diverged"
        epochs = [member.progress.epoch for member in self.members]
        if hosts.is_writer() and epochs != self._epochs_written:
            self._epochs_written = epochs
            outputs.write_metrics(self.workdir, self.histories, self.plan.head)
            self._events.update(self.histories)
            self._call_hook()

    def _call_hook(self) -> None:
        hook, histories = Function.of(self.plan.config, HOOK), self.histories
        if hook and (epoch := max(map(len, histories.values()))) > self._told_epoch:
            self._told_epoch = epoch
            try:
                hook(
                    outputs.metrics_of(histories, epoch), model=Model(self.checkpoint()), workdir=self.workdir
                )
            except InputError:  # It may be mended, and the run resumed.
                self.save()
                raise


def _calibrate(runs: Sequence[Run], stack: Stack) -> None:
    """Calibrates the runs that have just finished, so that their last checkpoint needs no second writing."""
    due = [run for run in runs if run.awaits_calibration]
    rows = [m.validation_rows if run in due else m.validation_rows[:0] for run in runs for m in run.members]
    answers = iter(stack.predict([member.best for member in stack.members], rows))
    for run in runs:
        columns = [next(answers)[0] for _ in run.members]
        if run in due:
            run.calibrate(
                np.mean(columns, axis=0), stack.loader.windows.label[run.members[0].validation_rows]
            )


def train_together(
    runs: Sequence[Run],
    program: Program,
    loader: DataLoader,
    placement: Placement,
    profile: bool = False,
    supervisor: Supervisor | None = None,
) -> Stack:
    """Trains runs as one stack, each saving in its own folder."""
    members, workdirs = [member for run in runs for member in run.members], [run.workdir for run in runs]
    program = kernel_choice.with_tried_kernel(program, placement, members[0].config.kernel, workdirs)
    stack = Stack(members, program, loader, placement)

    def save() -> None:
        _calibrate(runs, stack)
        for run in runs:
            run.save()

    def after_epoch() -> None:
        for run in runs:
            run.after_epoch()

    if profile and any(member.running for member in stack.members):
        with files.filling(folder := runs[0].workdir / "tensorboard") as local:
            stack.profile(local)
        log.info("Wrote a profile to %s", folder / "plugins" / "profile")
    elif profile:
        log.warning("No epoch is left to profile. Raise --epochs, or use a new --workdir.")
    with uploads.in_background():
        try:
            fit(stack, save, after_epoch, supervisor)
        except DeviceError as error:
            for run in runs:
                run.save()
            error.add_note(f"{runs[0].last_checkpoint()} Run the same command again to resume.")
            raise
    return stack
