"""Trains one job, from its trials' checkpoints to their outcomes. Several run at once, a thread each."""

import functools
import threading
import weakref
from collections.abc import Callable, Sequence

from harjax.buckets import uploads
from harjax.buckets.paths import BucketPath
from harjax.hardware import machine
from harjax.sweeps import outcomes
from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import Job
from harjax.sweeps.work import Work
from harjax.training import kernel_choice, sizing
from harjax.training.loader import DataLoader
from harjax.training.loop import Stack, Supervisor
from harjax.training.plan import Plan
from harjax.training.run import Run, train_together


class JobRunner:
    """What the jobs of a sweep have in common.

    Args:
        work: What the trials are.
        memory_bytes: The memory of a device.
        advance: Is told the share of a trial's epochs that it has behind it.
        should_prune: Is asked after each of a trial's epochs but the last.
    """

    def __init__(
        self,
        work: Work,
        memory_bytes: int,
        advance: Callable[[Trial, float], None],
        should_prune: Callable[[Trial], bool],
    ) -> None:
        self._work, self._workdir, self._memory_bytes = work, work.folder, memory_bytes
        self._advance, self._should_prune = advance, should_prune
        self._loaders: weakref.WeakValueDictionary[tuple, DataLoader] = weakref.WeakValueDictionary()
        self._last_loader: DataLoader | None = None
        self._lock = threading.Lock()

    def _start(self, job: Job, plans: Sequence[Plan]) -> tuple[list[Run], DataLoader]:
        """Returns untrained runs. A loader lasts while a job uses it, and the last until another is needed."""
        windows, program = job.group.windows, job.program
        sizing.require_memory(program, self._memory_bytes, list(job.devices))
        key = windows, DataLoader.reading(program)
        with self._lock:  # The first to come computes the features and their statistics for all.
            loader = self._last_loader = self._loaders.get(key)
            if loader is None:
                loader = DataLoader(windows, program, self._memory_bytes, self._workdir / "features")
                self._last_loader = self._loaders[key] = loader
            return [Run(plan, program, loader) for plan in plans], loader

    @machine.in_float32()
    def compile(self, job: Job) -> None:
        """Compiles a job ahead of its turn."""
        runs, loader = self._start(job, [self._work.plans(trial)[0] for trial in job.trials])
        members, placement = [member for run in runs for member in run.members], job.slot.placement
        # Kernels cannot be timed on a busy chip, so the job makes its choice when it starts.
        program = kernel_choice.with_kernel(job.program, placement, members[0].config.kernel)
        Stack(members, program, loader, placement).compile()

    @machine.in_float32()
    def train(self, job: Job, received: Callable[[], int], leave_devices: Callable[[], None]) -> list[Trial]:
        """Trains and scores a job's trials, and returns those that should go on in another stack.

        It calls `leave_devices` before it waits for its uploads.
        """
        with uploads.in_background():
            unfinished = self._train(job, received)
            if isinstance(self._workdir, BucketPath):
                leave_devices()
        return unfinished

    def _train(self, job: Job, received: Callable[[], int]) -> list[Trial]:
        """An update may have several networks. The trials' first ones are a stack, then their second, and so on."""
        plans = {trial: self._work.plans(trial) for trial in job.trials}
        runs: dict[Trial, list[Run]] = {trial: [] for trial in job.trials}
        pruned: set[Trial] = set()
        turn, going = 0, job.trials
        while going:
            started, loader = self._start(job, [plans[trial][turn] for trial in going])
            for trial, run in zip(going, started, strict=True):
                run.resume()
                runs[trial].append(run)
            own = dict(zip(going, started, strict=True))
            supervisor = Supervisor(received, functools.partial(self._show, own, turn, plans))
            if not turn:
                supervisor = supervisor._replace(after_epoch=functools.partial(self._prune, job, own, pruned))
            profile = job.trials[0].config.profile and not turn
            stack = train_together(started, job.program, loader, job.slot.placement, profile, supervisor)
            turn += 1
            going = [t for t, run in own.items() if turn < len(plans[t]) and not (run.diverged or run.halted)]
        self._work.score(runs, stack)
        for trial, (*_, last) in runs.items():
            if last.diverged:
                outcomes.mark_diverged(self._workdir, trial, last.divergence())
            elif trial in pruned:
                outcomes.mark_pruned(self._workdir, trial)
        return [trial for trial, (*_, last) in runs.items() if last.halted and trial not in pruned]

    def _show(self, runs: dict[Trial, Run], turn: int, plans: dict[Trial, list[Plan]], step: int) -> None:
        for trial, run in runs.items():
            epochs = [m.progress.epoch + min(1, step / m.steps) for m in run.members if m.running]
            share = min(epochs) / trial.config.epochs if epochs else 1.0
            self._advance(trial, (turn + share) / len(plans[trial]))

    def _prune(self, job: Job, runs: dict[Trial, Run], pruned: set[Trial]) -> None:
        running = {trial for trial, run in runs.items() if run.running}
        losers = {trial for trial in runs if trial in running and self._should_prune(trial)}
        pruned |= losers
        # A halted member keeps its place, so a stack that is half empty is broken up to be filled again.
        half_empty = losers and 2 * len(running - losers) <= job.slot.size
        for trial in running if half_empty else losers:
            runs[trial].halt()
