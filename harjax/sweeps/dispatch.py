"""Keeps every device at work until a sweep's trials have ended, and survives what happens to any of them."""

import contextlib
import functools
import logging
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from pathlib import Path

from harjax.errors import Interrupted
from harjax.hardware import machine, memory
from harjax.results import measures, verdicts
from harjax.results.tracking import Tracking
from harjax.storage.locks import BusyError, LeasedError
from harjax.sweeps import outcomes, summary
from harjax.sweeps.grid import Trial
from harjax.sweeps.jobs import JobRunner
from harjax.sweeps.planning import refuse_other_reading
from harjax.sweeps.progress import SweepProgress
from harjax.sweeps.schedule import Job, Schedule, cost_of
from harjax.sweeps.search import Search
from harjax.training import signals
from harjax.training.progress import ProgressBar

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_SECONDS_BETWEEN_CLAIMS = 1.0
# Each holds its checkpoints in memory until they have arrived.
_MOST_UPLOADING_JOBS = 8


def in_order(trials: Sequence[Trial], pruning: bool) -> Sequence[Trial]:
    """Puts the longest trials first, so that no device is left with one at the end. Pruning has an order of its own."""
    return trials if pruning else sorted(trials, key=cost_of, reverse=True)


class Dispatcher:
    """Claims trials, hands each job to a thread, and takes in the outcomes. All else stays in the main thread.

    A claim ends with its process, so a trial that is still due and can be claimed has lost its job. Unless the sweep
    is `shared`, a trial that another process holds is an error. One under a lease is waited for, since the holder
    may be this very job, before it was killed.
    """

    def __init__(
        self, workdir: Path, schedule: Schedule, search: Search, tracking: Tracking, shared: bool
    ) -> None:
        self._workdir, self._schedule, self._search = workdir, schedule, search
        self._tracking, self._shared = tracking, shared
        self._progress, self._bar = SweepProgress(), ProgressBar()
        self._runner = JobRunner(workdir, schedule.memory_bytes, self._progress.shares, search.should_prune)
        self._check_reading = functools.cache(functools.partial(refuse_other_reading, workdir))
        self._claims: dict[Trial, contextlib.ExitStack] = {}
        self._held_elsewhere: list[Trial] = []
        self._next_claims = 0.0
        self._running: dict[Job, futures.Future[list[Trial]]] = {}
        self._uploading: list[Job] = []
        self._compiled_after: set[Job] = set()
        self._news = threading.Event()
        self._workers = futures.ThreadPoolExecutor(len(schedule.devices) + _MOST_UPLOADING_JOBS)
        # Where every core trains, a compilation ahead would only take its time from them.
        training_cores = len(schedule.devices) if schedule.devices[0].platform == "cpu" else 0
        self._spare_cores = min(machine.cores() - training_cores, len(schedule.devices))
        self._compilers = futures.ThreadPoolExecutor(max(1, self._spare_cores))

    def run(self, trials: Sequence[Trial]) -> None:
        """Runs those of the trials that are due, and any more that the search draws."""
        try:
            with self._bar:
                self._add(trials)
                while self._refill() or self._held_elsewhere:
                    if len(self._schedule):
                        self._train_networks()
                    # Other shards have the rest, but one of them may die.
                    elif not self._schedule.estimators:
                        time.sleep(_TICK_SECONDS)
                    elif self._claim(trial := self._schedule.estimators.popleft()):
                        self._finish([trial], functools.partial(self._runner.fit_alone, trial))
                    self._show_progress()
        finally:
            self._compilers.shutdown(cancel_futures=True)
            self._workers.shutdown()
            for claim in self._claims.values():
                claim.close()

    def _add(self, trials: Sequence[Trial]) -> None:
        self._schedule.register(trials)
        for trial in in_order(trials, self._search.pruning):
            if self._is_due(trial):
                self._check_reading(trial.task.training_windows)
                self._progress.add(trial)
                self._schedule.enqueue(trial)
            else:
                self._end(trial, announce=False)

    def _is_due(self, trial: Trial) -> bool:
        return outcomes.is_due(self._workdir, trial, self._search.pruning)

    def _on_devices(self) -> list[Job]:
        """Lists the jobs that are under way, but for those that only wait for their uploads."""
        return [job for job in self._running if job not in self._uploading[:_MOST_UPLOADING_JOBS]]

    def _refill(self) -> int:
        """Queues what other shards may have dropped, draws for idle devices, and counts the trials waiting."""
        schedule = self._schedule
        idle = len(schedule.free(self._on_devices()))
        if idle and not len(schedule) and time.monotonic() > self._next_claims:
            self._next_claims = time.monotonic() + _SECONDS_BETWEEN_CLAIMS
            while self._held_elsewhere:
                schedule.enqueue(self._held_elsewhere.pop(), first=True)
        while (waiting := len(schedule) + len(schedule.estimators)) < idle * (schedule.stack_size or 1):
            if not (drawn := self._search.more_trials()):
                break
            self._add(drawn)
        return waiting

    def _claim(self, trial: Trial) -> bool:
        """Says whether this process is to run a trial now."""
        self._claims[trial] = claim = contextlib.ExitStack()
        try:
            if self._is_due(trial):
                claim.enter_context(trial.task.claim(patient=False))
        except BusyError as error:
            if not (self._shared or isinstance(error, LeasedError)):
                raise
            self._held_elsewhere.append(trial)
            return False
        if self._is_due(trial):  # Asked again, since another shard may have ended it just before the claim.
            outcomes.clear_marks(self._workdir, trial)
            if not self._search.is_pruned(trial):
                self._search.begin(trial)
                self._tracking.follow(trial.task.workdir)
                return True
            outcomes.mark_pruned(self._workdir, trial)
        self._end(trial, announce=False)
        return False

    def _train_networks(self) -> None:
        """Returns once no network is running or can start. On a signal or an error, every job saves first."""
        stopping = 0
        with signals.deferred() as received:
            try:
                while not received():
                    while self._refill() and (job := self._schedule.take(self._on_devices(), self._claim)):
                        self._start(job, lambda: received() or stopping)
                    if not self._running:
                        break
                    self._compile_ahead()
                    if self._schedule.free(self._on_devices()):
                        summary.load_libraries()
                    self._show_progress()
                    self._news.wait(_TICK_SECONDS)
                    self._news.clear()
                    for job in [job for job, future in self._running.items() if future.done()]:
                        self._finish(job.trials, self._running.pop(job).result, job)
            finally:
                stopping = signal.SIGINT
                for job, future in self._running.items():
                    if not isinstance(future.exception(), Interrupted):
                        self._finish(job.trials, future.result, job)

    def _start(self, job: Job, stop_signal: Callable[[], int]) -> None:
        def leave_devices() -> None:
            self._uploading.append(job)
            self._news.set()

        self._running[job] = self._workers.submit(self._runner.train, job, stop_signal, leave_devices)
        self._running[job].add_done_callback(lambda _: self._news.set())

    def _compile_ahead(self) -> None:
        """Compiles for the devices of each job that has taken a step, starting with the job that should end first."""
        for job in sorted(set(self._on_devices()) - self._compiled_after, key=lambda job: job.length):
            if self._spare_cores > 0 and job.trials[0] in self._progress.shares:
                self._compiled_after.add(job)
                if successor := self._schedule.successor(job):
                    # An error here comes again in the job itself, which deals with it.
                    self._compilers.submit(self._runner.compile, successor)

    def _finish(
        self, trials: list[Trial], unfinished_ones: Callable[[], list[Trial]], job: Job | None = None
    ) -> None:
        """Takes in trials that have stopped. If memory ran out, they go on in a smaller stack or without padding."""
        if job in self._uploading:
            self._uploading.remove(job)
        try:
            unfinished = unfinished_ones()
        except Exception as error:
            if not memory.is_out_of_memory(error):
                raise
            unfinished = trials
            if job and job.slot.size > 1:
                log.info("Out of memory. Trying stacks of %d.", self._schedule.halve(job))
            elif job and job.group.program.padded:
                self._schedule.register(trials, padded=False)
            else:
                cause, unfinished = str(error).partition("\n")[0], []
                outcomes.mark_failed(self._workdir, trials[0], "memory", f"Out of memory. {cause}".strip())
        for trial in trials:
            if trial in unfinished:
                self._claims.pop(trial).close()
                self._schedule.enqueue(trial, first=True)
            else:
                self._end(trial)

    def _end(self, trial: Trial, *, announce: bool = True) -> None:
        status, record = outcomes.outcome(self._workdir, trial)
        score = (record.get("validation") or {}).get(self._search.measure)
        self._search.settle(trial)
        self._claims.pop(trial, contextlib.ExitStack()).close()
        self._progress.end(trial, status, score)
        self._tracking.end(trial.task.workdir, status)
        if score is not None:
            status = f"validation {measures.TITLES[self._search.measure]} {score:.1%}"
            status += verdicts.in_brackets(record, record["validation"])
        elif status == "pruned":
            status += f" after epoch {record['pruned_after_epoch']}"
        if announce:
            log.info("%s: %s", trial.label, status)

    def _show_progress(self) -> None:
        training = [trial for job in self._on_devices() for trial in job.trials]
        share, parts = self._progress.status(training, self._search.undrawn)
        self._bar.show(share, *parts)
