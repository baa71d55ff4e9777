"""A task: the work of one workdir. It makes plans for `execute`, and turns what comes back into a result."""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datasets_builders.schema import Windows
from harjax.hardware import hosts, machine, memory
from harjax.results import outputs, report, tracking
from harjax.results.metrics import Predictions
from harjax.storage import workdir as workdirs
from harjax.training import sizing
from harjax.training.default_augmentations import LEFT_OUT, LeftOut
from harjax.training.execution import Trained
from harjax.training.plan import Plan
from harjax.training.program import Program


class Scored(NamedTuple):
    """The content of result.json, its predictions by part, and the training curves, if there is one model."""

    result: dict[str, Any]
    predictions: dict[str, Predictions]
    histories: outputs.Histories | None


class Task(abc.ABC):
    """A run of `train`, `finetune` or `transfer`, alone or as a trial. Making one checks it, and writes nothing.

    Attributes:
        command: The command that would do the same.
        template: The page of its report.
        model: The name of its model.
        workdir: Its folder.
        config: Its settings, as config.json records them.
        flags: What the user gave, as flags.txt records it.
        inputs: Fingerprints of its data and of what it starts from.
        left_out: The default augmentations that it does without.
        windows: The windows that it is scored on.
        training_windows: The windows of its plans, which may have more after those.
        program: The program of its plans, or None if they are no networks.
    """

    command: str
    template: str
    model: str
    workdir: Path
    config: Any
    flags: dict[str, Any]
    inputs: dict[str, str]
    left_out: LeftOut
    windows: Windows
    training_windows: Windows
    program: Program | None

    @abc.abstractmethod
    def plans(self) -> list[Plan]:
        """Plans its models. Pruning judges the first."""

    @abc.abstractmethod
    def rows(self, part: str) -> np.ndarray:
        """Returns the `test` or the `validation` rows, in the order of its predictions."""

    @abc.abstractmethod
    def score(self, trained: Sequence[Trained]) -> Scored:
        """Takes a finished model for each plan, and writes result.json and the predictions."""

    def claim(self, *, patient: bool = True) -> contextlib.AbstractContextManager[None]:
        """Holds the workdir, and records the task in it."""
        details: dict[str, Any] = {"flags": self.flags, "simulated": self.windows.schema.simulated}
        if self.left_out:
            details[LEFT_OUT] = self.left_out
        return workdirs.claim(
            self.workdir, self.command, self.config, self.inputs, patient=patient, **details
        )

    @contextlib.contextmanager
    def as_a_command(self, plans: Sequence[Plan]) -> Iterator[None]:
        """Claims and tracks a task that runs by itself, unless it is too large for the machine."""
        if self.program:
            sizing.require_memory(
                self.program, memory.available_bytes(self.config), machine.devices(self.config)
            )
        with (
            self.claim(),
            tracking.tracked(self.workdir, self.config.track if hosts.is_writer() else ()) as tracker,
        ):
            for plan in plans:  # The workdir itself is always followed.
                tracker.follow(plan.workdir)
            yield
            for plan in plans:
                tracker.end(plan.workdir, "done")

    def score_and_report(self, trained: Sequence[Trained]) -> dict[str, Any]:
        """As `score`, and also writes the report. Returns the result.

        Raises:
            DivergedError: If a model has diverged.
        """
        for model in trained:
            if model.divergence:
                raise model.divergence
        result, predictions, histories = self.score(trained)
        if hosts.is_writer():
            report.write(
                self.workdir, self.template, result, self.config, histories, self.windows, predictions
            )
        return result
