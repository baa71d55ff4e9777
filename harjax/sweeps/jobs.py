"""Trains the trials of one job, and records how each has ended. Several jobs run at once, a thread each."""

import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path

from harjax.errors import DivergedError
from harjax.hardware import machine
from harjax.storage.remote import uploads
from harjax.storage.remote.paths import BucketPath
from harjax.sweeps import outcomes
from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import Job
from harjax.training import kernel_choice, sizing
from harjax.training.execution import Resources, Trained, execute, start_runs
from harjax.training.loader import DataLoader
from harjax.training.loop import Supervisor
from harjax.training.run import Run
from harjax.training.stack import Stack


class JobRunner:
    """What the jobs of a sweep have in common.

    Args:
        workdir: The sweep's folder.
        memory_bytes: The memory of a device.
        shares: Gets the share of its epochs that each running trial has behind it.
        should_prune: Is asked after each of a trial's epochs but the last.
    """

    def __init__(
        self,
        workdir: Path,
        memory_bytes: int,
        shares: dict[Trial, float],
        should_prune: Callable[[Trial], bool],
    ) -> None:
        self._workdir = workdir
        self._memory_bytes = memory_bytes
        self._shares = shares
        self._should_prune = should_prune
        self._loaders: weakref.WeakValueDictionary[tuple, DataLoader] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def _resources(self, job: Job) -> Resources:
        """A loader lasts while a job uses it, and the last one until another is needed."""
        windows, program = job.trials[0].task.training_windows, job.group.program
        sizing.require_memory(program, self._memory_bytes, list(job.slot.devices))
        key = windows, DataLoader.reading(program)
        with self._lock:  # The first to come computes the features for all.
            loader = self._loaders.get(key) or DataLoader(
                windows, program, self._memory_bytes, self._workdir / "features"
            )
            self._last_loader = self._loaders[key] = loader
        return Resources(program, loader, *job.slot)

    @machine.in_float32()
    def compile(self, job: Job) -> None:
        """Compiles a job of one trial ahead of its turn."""
        program, loader, placement, _ = self._resources(job)
        (run,) = start_runs(job.trials[0].task.plans()[:1], loader)
        # Kernels cannot be timed on a busy chip, so the job makes its choice when it starts.
        Stack(
            run.members, kernel_choice.with_kernel(program, placement, run.config.kernel), loader, placement
        ).compile()

    def fit_alone(self, trial: Trial) -> list[Trial]:
        """Runs a trial that is no network. It never has to go on later, so the list is empty."""
        try:
            trial.task.score(execute(trial.task.plans()))
        except DivergedError as error:
            outcomes.mark_diverged(self._workdir, trial, str(error))
        return []

    @machine.in_float32()
    def train(
        self, job: Job, stop_signal: Callable[[], int], leave_devices: Callable[[], None]
    ) -> list[Trial]:
        """Trains and scores a job's trials, and returns those that should go on in another stack.

        An update may have several plans. The trials' first plans are then one stack, their second ones the next,
        and so on. It calls `leave_devices` before it waits for any uploads.
        """
        resources, plans = self._resources(job), {trial: trial.task.plans() for trial in job.trials}
        trained: dict[Trial, list[Trained]] = {trial: [] for trial in job.trials}
        pruned: set[Trial] = set()
        going, unfinished = job.trials, []

        def note_progress(runs: Sequence[Run], step: int) -> None:
            for trial, run in zip(going, runs, strict=True):
                self._shares[trial] = (len(trained[trial]) + run.share_done(step)) / len(plans[trial])

        def prune(runs: Sequence[Run]) -> None:
            judged = {
                trial: run
                for trial, run in zip(going, runs, strict=True)
                if run.running and not trained[trial]
            }
            pruned.update(losers := [trial for trial in judged if self._should_prune(trial)])
            # A halted member keeps its place, so a stack that is half empty is broken up to be filled again.
            is_half_empty = losers and 2 * (len(judged) - len(losers)) <= job.slot.size
            for trial in judged if is_half_empty else losers:
                judged[trial].halt()

        with uploads.in_background():
            while going:
                stack = [plans[trial][len(trained[trial])] for trial in going]
                models = execute(stack, resources, Supervisor(stop_signal, note_progress, prune))
                going_on = []
                for trial, model in zip(going, models, strict=True):
                    trained[trial].append(model)
                    if model.divergence:
                        outcomes.mark_diverged(self._workdir, trial, str(model.divergence))
                    elif not model.probabilities:
                        unfinished.append(trial)
                    elif len(trained[trial]) < len(plans[trial]):
                        going_on.append(trial)
                    else:
                        trial.task.score(trained[trial])
                going = going_on
            # On a disk nothing is left to wait for, and a search must not draw before it has these trials' scores.
            if isinstance(self._workdir, BucketPath):
                leave_devices()
        return [trial for trial in unfinished if trial not in pruned]
