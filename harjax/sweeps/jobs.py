"""Trains one job, from its trials' checkpoints to their outcomes. Several run at once, a thread each."""

import threading
import weakref
from collections.abc import Callable
from pathlib import Path

from harjax.hardware import machine
from harjax.sweeps import outcomes
from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import Job
from harjax.training import kernel_choice, sizing
from harjax.training.loader import DataLoader
from harjax.training.loop import Stack, Supervisor
from harjax.training.run import Run, train_together
from harjax.training.scoring import score_runs


class JobRunner:
    """What the jobs of a sweep have in common.

    Args:
        workdir: The sweep's folder.
        memory_bytes: The memory of a device.
        advance: Is told the share of a trial's epochs that it has behind it.
        should_prune: Is asked after each of a trial's epochs but the last.
    """

    def __init__(
        self,
        workdir: Path,
        memory_bytes: int,
        advance: Callable[[Trial, float], None],
        should_prune: Callable[[Trial], bool],
    ) -> None:
        self._workdir, self._memory_bytes = workdir, memory_bytes
        self._advance, self._should_prune = advance, should_prune
        self._loaders: weakref.WeakValueDictionary[tuple, DataLoader] = weakref.WeakValueDictionary()
        self._last_loader: DataLoader | None = None
        self._turn = threading.Lock()

    def _start(self, job: Job) -> tuple[list[Run], DataLoader]:
        """Returns untrained runs. A loader lasts while a job uses it, and the last until another is needed."""
        windows, program = job.group.windows, job.program
        sizing.require_memory(program, self._memory_bytes, list(job.devices))
        plans = [trial.plan(self._workdir, windows) for trial in job.trials]
        key = windows.fingerprint, DataLoader.reading(program)
        with self._turn:  # The first to come computes the features and their statistics for all.
            loader = self._last_loader = self._loaders.get(key)
            if loader is None:
                loader = DataLoader(windows, program, self._memory_bytes, self._workdir / "features")
                self._last_loader = self._loaders[key] = loader
            return [Run(plan, program, loader) for plan in plans], loader

    @machine.in_float32()
    def compile(self, job: Job) -> None:
        """Compiles a job ahead of its turn."""
        runs, loader = self._start(job)
        members, placement = [member for run in runs for member in run.members], job.slot.placement
        # Kernels cannot be timed on a busy chip, so the job makes its choice when it starts.
        program = kernel_choice.with_kernel(job.program, placement, members[0].config.kernel)
        Stack(members, program, loader, placement).compile()

    @machine.in_float32()
    def train(self, job: Job, received: Callable[[], int]) -> list[Trial]:
        """Trains and scores a job's trials, and returns those that should go on in another stack."""
        runs, loader = self._start(job)
        trials, pruned = dict(zip(runs, job.trials, strict=True)), set()
        for run in runs:
            run.resume()

        def advance(step: int) -> None:
            for run, trial in trials.items():
                epochs = [m.progress.epoch + min(1, step / m.steps) for m in run.members if m.running]
                self._advance(trial, min(epochs) / trial.config.epochs if epochs else 1.0)

        def prune() -> None:
            losers = {run for run in runs if run.running and self._should_prune(trials[run])}
            pruned.update(losers)
            survivors = {run for run in runs if run.running} - losers
            # A halted member keeps its place, so a stack that is half empty is broken up to be filled again.
            half_empty = losers and 2 * len(survivors) <= job.slot.size
            for run in losers | survivors if half_empty else losers:
                run.halt()

        profile, supervisor = job.trials[0].config.profile, Supervisor(received, advance, prune)
        stack = train_together(runs, job.program, loader, job.slot.placement, profile, supervisor)
        score_runs(runs, stack)
        for run, trial in trials.items():
            if run.diverged:
                outcomes.mark_diverged(self._workdir, trial, run.divergence())
            elif run in pruned:
                outcomes.mark_pruned(self._workdir, trial)
        return [trial for run, trial in trials.items() if run.halted and run not in pruned]
