"""Keeps every device at work until a sweep's trials have ended, and survives what happens to any of them."""

import collections
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable
from concurrent import futures
from pathlib import Path

from harjax.errors import DivergedError, Interrupted
from harjax.hardware import machine, memory
from harjax.results import measures, verdicts
from harjax.results.tracking import Tracking
from harjax.sweeps import outcomes, readings, summary
from harjax.sweeps.claims import Claims
from harjax.sweeps.grid import Trial
from harjax.sweeps.groups import Group, Groups, in_order
from harjax.sweeps.jobs import JobRunner
from harjax.sweeps.progress import SweepProgress
from harjax.sweeps.schedule import Job, Schedule
from harjax.sweeps.search import Search
from harjax.sweeps.work import Work
from harjax.training import signals

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
# Each holds its checkpoints in memory until they have arrived.
_MOST_UPLOADING_JOBS = 8


class Dispatcher:
    """Claims trials, hands them to a thread a job, and takes in their outcomes. All else stays in this thread."""

    def __init__(
        self,
        work: Work,
        groups: Groups,
        schedule: Schedule,
        claims: Claims,
        search: Search,
        tracking: Tracking,
    ) -> None:
        self._work, self._workdir, self._schedule, self._claims = work, work.folder, schedule, claims
        self._search, self._tracking = search, tracking
        self._groups, self._progress = groups, SweepProgress()
        self._group_of: dict[Path, Group] = {}
        self._checked_data: set[str] = set()
        self._unstacked: collections.deque[Trial] = collections.deque()
        self._runner = JobRunner(work, schedule.memory_bytes, self._progress.advance, search.should_prune)
        self._running: dict[futures.Future[list[Trial]], Job] = {}
        self._followed: set[Job] = set()
        self._uploading: list[Job] = []
        self._news = threading.Event()
        self._workers = futures.ThreadPoolExecutor(len(schedule.devices) + _MOST_UPLOADING_JOBS)
        # Where every core trains, a compilation ahead would only take its time from them.
        training_cores = len(schedule.devices) if schedule.devices[0].platform == "cpu" else 0
        self._spare_cores = min(machine.cores() - training_cores, len(schedule.devices))
        self._compilers = futures.ThreadPoolExecutor(max(1, self._spare_cores))

    def run(self, trials: Iterable[Trial]) -> None:
        """Runs those of the trials that are due, and any more that the search draws."""
        self._add(trials)
        if len(groups := list(self._groups)) == 1 and not self._search.steers:
            self._schedule.size_for_all_of(groups[0])
        try:
            with self._progress:
                while self._refill() or self._claims.elsewhere:
                    if len(self._schedule):
                        self._train_networks()
                    elif self._unstacked:
                        self._fit(self._unstacked.popleft())
                    else:  # Other shards have the rest, but one of them may die.
                        time.sleep(_TICK_SECONDS)
                    self._show_progress()
        finally:
            self._compilers.shutdown(cancel_futures=True)
            self._workers.shutdown()
            self._claims.release_all()

    def _add(self, trials: Iterable[Trial]) -> None:
        for trial, group in in_order(
            {trial: self._groups.add(trial) for trial in trials}, self._search.pruning
        ):
            self._group_of[trial.folder] = group
            if not self._is_due(trial):
                self._end(trial, announce=False)
                continue
            if group.windows.fingerprint not in self._checked_data:
                readings.refuse_to_mix(self._workdir, group.windows)
                self._checked_data.add(group.windows.fingerprint)
            self._progress.add(trial, group.cost(trial))
            self._enqueue(trial)

    def _on_devices(self) -> list[Job]:
        """Lists the jobs that are under way, but for those that only wait for their uploads."""
        uploading = self._uploading[:_MOST_UPLOADING_JOBS]
        return [job for job in self._running.values() if job not in uploading]

    def _start(self, job: Job, received: Callable[[], int]) -> None:
        def leave_devices() -> None:
            self._uploading.append(job)
            self._news.set()

        future = self._workers.submit(self._runner.train, job, received, leave_devices)
        future.add_done_callback(lambda _: self._news.set())
        self._running[future] = job

    def _is_due(self, trial: Trial) -> bool:
        return outcomes.is_due(self._workdir, trial, self._search.pruning)

    def _enqueue(self, trial: Trial, *, first: bool = False) -> None:
        group = self._group_of[trial.folder]
        if group.program is None:
            self._unstacked.append(trial)
        else:
            self._schedule.add(group, trial, first=first)

    def _refill(self) -> int:
        """Queues what other shards may have dropped, draws for idle devices, and counts the trials waiting."""
        idle = len(self._schedule.free(self._on_devices()))
        if idle and not len(self._schedule):
            for trial in self._claims.worth_another_look():
                self._enqueue(trial)
        wanted = idle * (self._schedule.stack_size or 1)
        while (waiting := len(self._schedule) + len(self._unstacked)) < wanted:
            if not (drawn := self._search.more_trials()):
                break
            self._add(drawn)
        return waiting

    def _claim(self, trial: Trial) -> bool:
        """Says whether this process is to run a trial now."""
        if self._is_due(trial) and not self._claims.take(trial):
            return False
        # Asked again, since another shard may have ended it just before the claim.
        if not self._is_due(trial):
            self._end(trial, announce=False)
            return False
        outcomes.clear_marks(self._workdir, trial)
        if self._search.is_pruned(trial):
            outcomes.mark_pruned(self._workdir, trial)
            self._end(trial, announce=False)
            return False
        self._search.begin(trial)
        self._tracking.follow(self._workdir / trial.folder)
        return True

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
                    for future in [future for future in self._running if future.done()]:
                        self._finish(future)
            finally:
                stopping = signal.SIGINT
                for future in list(self._running):
                    if not isinstance(future.exception(), Interrupted):
                        self._finish(future)

    def _compile_ahead(self) -> None:
        """Compiles for the devices of each job that is under way, starting with the job that should end first."""
        if self._spare_cores < 1:
            return
        for job in sorted(set(self._on_devices()) - self._followed, key=lambda job: job.length):
            if self._progress.has_begun(job.trials[0]):
                self._followed.add(job)
                if successor := self._schedule.successor(job):
                    # An error here comes again in the job itself, which deals with it.
                    self._compilers.submit(self._runner.compile, successor)

    def _finish(self, future: futures.Future[list[Trial]]) -> None:
        """Takes in a job that has ended, halving its group's stacks if memory ran out."""
        job = self._running.pop(future)
        self._followed.discard(job)
        if job in self._uploading:
            self._uploading.remove(job)
        try:
            unfinished = future.result()
        except Exception as error:
            if not memory.is_out_of_memory(error):
                raise
            if job.slot.size > 1:
                log.info("Out of memory. Trying stacks of %d.", self._schedule.halve(job))
                unfinished = job.trials
            elif job.program.padded:  # It may well fit without its padding.
                (trial,) = unfinished = job.trials
                self._group_of[trial.folder] = self._groups.add(trial, padded=False)
            else:
                self._fail_for_memory(job.trials[0], error)
                unfinished = []
        for trial in job.trials:
            if trial in unfinished:
                self._claims.release(trial)
                self._enqueue(trial, first=True)
            else:
                self._end(trial)

    def _fit(self, trial: Trial) -> None:
        """Models that are not networks use every core by themselves, so they run alone."""
        if not self._claim(trial):
            return
        try:
            self._work.run_alone(trial)
        except DivergedError as error:
            outcomes.mark_diverged(self._workdir, trial, str(error))
        except Exception as error:
            if not memory.is_out_of_memory(error):
                raise
            self._fail_for_memory(trial, error)
        self._end(trial)

    def _fail_for_memory(self, trial: Trial, error: Exception) -> None:
        message = f"Out of memory. {(str(error) or ' ').splitlines()[0]}".strip()
        outcomes.mark_failed(self._workdir, trial, "memory", message)

    def _end(self, trial: Trial, *, announce: bool = True) -> None:
        status, found = outcomes.outcome(self._workdir, trial)
        measure = self._search.measure
        merit = (found.get("validation") or {}).get(measure)
        self._search.settle(trial)
        self._claims.release(trial)
        self._progress.end(trial, status, merit)
        self._tracking.end(self._workdir / trial.folder, status)
        if announce and merit is not None:
            caveats = verdicts.in_brackets(found, found["validation"])
            log.info(
                "%s: validation %s %.1f%%%s", trial.folder, measures.TITLES[measure], 100 * merit, caveats
            )
        elif announce and status == "done":
            log.info("%s: done", trial.folder)
        elif announce and status == "pruned":
            log.info("%s: pruned after epoch %d", trial.folder, found["pruned_after_epoch"])

    def _show_progress(self) -> None:
        self._progress.show(sum(len(job.trials) for job in self._on_devices()), self._search.undrawn)
