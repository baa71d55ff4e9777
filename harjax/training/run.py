"""A run: one model's members, and the folder in which they are saved and scored."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from datasets_builders.schema import Windows
from harjax.buckets import uploads
from harjax.config import Config, portable
from harjax.config.own_settings import Function
from harjax.config.user_code import HOOK
from harjax.data.cohorts import seen_by_cohort
from harjax.data.drawing import balanced_rows, random_rows
from harjax.data.profile import agree, profile as profile_of
from harjax.data.samples import Sample
from harjax.data.splits import Split, labelled
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.hardware.devices import Placement
from harjax.inference.trained_model import Model
from harjax.results import outputs
from harjax.results.events import EventLog
from harjax.results.metrics import Predictions
from harjax.storage import checkpoints, files
from harjax.storage.checkpoints import Checkpoint
from harjax.training import kernel_choice
from harjax.training.loader import DataLoader
from harjax.training.loop import Stack, Supervisor, fit
from harjax.training.members import Member, Progress, seed_of
from harjax.training.program import Program, hyperparameters_of
from harjax.training.starting_point import StartingPoint
from harjax.training.step import initial_state

log = logging.getLogger(__name__)

_PROFILE_WINDOWS = 2000


def blank_checkpoint(config: Config, windows: Windows, split: Split) -> Checkpoint:
    """Returns what a model's checkpoints say of its data: all but its weights and progress."""
    subjects, random = split.subjects(windows), np.random.default_rng(config.seed)
    rows = np.setdiff1d(split.train, split.unlabelled)  # Only true labels are worth rehearsing.
    replay = rows[
        balanced_rows(windows.label[rows], windows.subject[rows], config.replay_windows or 0, random)
    ]
    reference = random_rows(labelled(windows, split.validation), config.reference_windows or 0, random)
    typical = Sample.of(windows, random_rows(split.train, _PROFILE_WINDOWS, random))
    return Checkpoint(
        config=portable(config),
        schema=windows.schema,
        subjects=subjects,
        seen=seen_by_cohort(config.dataset, subjects["train"]),
        profile=profile_of(typical, windows.schema),
        arrays=Sample.of(windows, replay).to_arrays("replay")
        | Sample.of(windows, reference).to_arrays("reference"),
    )


def refuse_other_data(workdir: Path, stored: Checkpoint, blank: Checkpoint) -> None:
    """Refuses to go on if the same files now give other windows, as after a reader was corrected."""
    same = (stored.schema, stored.subjects) == (blank.schema, blank.subjects)
    same &= stored.config.flat_channels == blank.config.flat_channels
    if not (same and agree(stored.profile, blank.profile)):
        raise InputError(
            f"{workdir} was trained on other windows than its data gives now, as harjax reads the files otherwise.\n"
            "Its model still opens. To train on the data as it is read now, use a new --workdir."
        )


def _with_recent_epochs(stored: Checkpoint, epochs: int) -> Checkpoint:
    """Before format 3, only the mean of the averaged epochs was kept. It stands in for each of them."""
    config, arrays = stored.config, dict(stored.arrays)
    for column, history in (
        stored.histories.items() if config.average_epochs and not stored.under("recent") else ()
    ):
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

    def __init__(
        self, workdir: Path, members: list[Member], blank: Checkpoint, result: dict[str, Any]
    ) -> None:
        self.workdir, self.members, self.blank, self.result = workdir, members, blank, result
        self._events = EventLog(workdir, outputs.caveats(result))
        self._saved, self._told_epoch = self._position(), 0

    @classmethod
    def start(cls, workdir: Path, config: Config, split: Split, program: Program, loader: DataLoader) -> Self:
        """Makes a run that has taken no step, with statistics from its training windows or from its `init`."""
        windows, architecture, members = loader.windows, program.architecture, []
        means, deviations = loader.moments(split.train)
        origin = StartingPoint.of(config, windows.schema) if config.init else None
        for column, name in enumerate(architecture.columns):
            weights = architecture.initial_weights(seed_of(config, name))
            weights.statistics.update(input_mean=means[column], input_deviation=deviations[column])
            weights = origin.weights(name, weights, windows, split) if origin else weights
            hyperparameters = hyperparameters_of(
                config, column, windows.schema.classes, windows.label[split.train]
            )
            state = initial_state(program, weights, seed_of(config, name))
            draw, validation = (
                program.objective.order(windows, split.train),
                labelled(windows, split.validation),
            )
            members.append(Member(name, config, draw, validation, hyperparameters, state, weights))
        result = outputs.result_head("train", config.dataset, config.model, windows, [config.split])
        blank = blank_checkpoint(config, windows, split)
        if origin:
            blank = origin.with_lineage(blank, len(split.train))
            result["notes"] += origin.notes()
            result["warnings"] += origin.warnings(windows, split)
        return cls(workdir, members, blank, result)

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

    def divergence(self) -> str:
        """Says where the run diverged and what to try."""
        epoch = max(member.progress.epoch for member in self.members)
        kept = f"The last good checkpoint is kept in {self.workdir}." if epoch else "No epoch had finished."
        return (
            f"The loss stopped being finite in epoch {epoch + 1}. {kept}\n"
            "Try a lower --learning_rate or a --clip_norm, in a new --workdir."
        )

    def _position(self) -> list[tuple[int, int]]:
        return [(member.progress.epoch, member.progress.step) for member in self.members]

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
            found = checkpoints.latest(self.workdir, set_damaged_aside=True)
            if found:
                refuse_other_data(self.workdir, found, self.blank)
                found = _with_recent_epochs(found, self.blank.config.epochs)
            return (found.progress, found.arrays) if found else (None, {})

        progress, arrays = hosts.from_writer(read)
        if progress is None:
            return False
        for member in self.members:
            member.state = checkpoints.unflatten(f"latest.{member.name}", member.state, arrays)
            member.best = checkpoints.unflatten(f"best.{member.name}", member.best, arrays)
            member.progress = Progress(**progress[member.name])
            if any(name.startswith(f"recent.{member.name}.") for name in arrays):
                member.recent = checkpoints.unflatten(f"recent.{member.name}", member.best, arrays)
        self._saved, self._told_epoch = (
            self._position(),
            max(member.progress.epoch for member in self.members),
        )
        return True

    def after_epoch(self) -> None:
        """Writes the history so far, and tells `--after_epoch`. One diverged column fails the whole model."""
        if self.diverged:
            for member in self.members:
                member.progress.status = "diverged"
        if hosts.is_writer():
            outputs.write_metrics(self.workdir, self.histories, self.result)
            self._events.update(self.histories)
            self._call_hook()

    def _call_hook(self) -> None:
        hook, histories = Function.of(self.members[0].config, HOOK), self.histories
        if hook and (epoch := max(map(len, histories.values()))) > self._told_epoch:
            self._told_epoch = epoch
            hook(outputs.metrics_of(histories, epoch), model=Model(self.checkpoint()), workdir=self.workdir)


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
        fit(stack, save, after_epoch, supervisor)
    return stack


def predict_together(
    runs: Sequence[Run], stack: Stack, rows: Sequence[np.ndarray]
) -> list[dict[str, Predictions]]:
    """Returns, for each run, the predictions of each column's best weights on that run's rows."""
    windows = stack.loader.windows
    each = [own for run, own in zip(runs, rows, strict=True) for _ in run.members]
    answers = iter(stack.predict([member.best for member in stack.members], each))
    return [
        {
            member.name: Predictions(
                windows.schema.classes, windows.subject[own], windows.label[own], next(answers)[0]
            )
            for member in run.members
        }
        for run, own in zip(runs, rows, strict=True)
    ]


def average(columns: dict[str, Predictions]) -> Predictions:
    """Averages the columns' probabilities."""
    first = next(iter(columns.values()))
    return dataclasses.replace(
        first, probabilities=np.mean([c.probabilities for c in columns.values()], axis=0)
    )
