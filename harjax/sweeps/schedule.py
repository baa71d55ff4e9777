"""Decides which trials run next, and on which devices. It touches neither devices nor files."""

import collections
import dataclasses
import functools
import heapq
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import jax

from harjax.config.finetuning import EPOCHS
from harjax.hardware.devices import Placement
from harjax.models.architecture import Architecture
from harjax.sweeps.bands import Bands
from harjax.sweeps.grid import Trial
from harjax.training import sizing
from harjax.training.program import Program

# Each matrix costs about this many weights' worth of work whatever its size, which counts in narrow layers.
_OVERHEAD_IN_WEIGHTS = 1000


def cost_of(trial: Trial) -> float:
    """Estimates a trial's work, in units that only serve to compare it with another's."""
    if not (program := trial.task.program):
        return 1
    return 1 + _cost_of_a_window(program.architecture) * len(trial.task.training_windows) * (
        trial.config.epochs or EPOCHS
    )


@functools.cache
def _cost_of_a_window(architecture: Architecture) -> float:
    weights = sum(
        array.size + _OVERHEAD_IN_WEIGHTS
        for array in architecture.blank.parameters.values()
        if array.ndim > 1
    )
    return weights * architecture.input_shape[0] * len(architecture.columns)


class Slot(NamedTuple):
    """A place for a stack of up to `size` trials. A group compiles once for each slot that it uses."""

    placement: Placement
    size: int

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        return *self.placement.devices, *self.placement.helpers


@dataclasses.dataclass(eq=False)
class Group:
    """The trials that have one dataset and one program, and so share a compilation. Other models have no program.

    Attributes:
        stack_limit: The most trials in a stack, if the user or a lack of memory has set that.
        trials: All of them, ended or not.
        waiting: Those that are due and have no job.
        cost: The work of those.
        slots: Where it has been compiled.
    """

    program: Program
    stack_limit: int | None
    trials: list[Trial] = dataclasses.field(default_factory=list)
    waiting: collections.deque[Trial] = dataclasses.field(default_factory=collections.deque)
    cost: float = 0.0
    slots: list[Slot] = dataclasses.field(default_factory=list)
    started: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Trials of one group, which train as one stack."""

    group: Group
    trials: list[Trial]
    slot: Slot

    @property
    def length(self) -> float:
        """Estimates how long the job takes, in the units of `cost_of`."""
        return max(map(cost_of, self.trials)) * self.slot.size / len(self.slot.devices)


class Schedule:
    """The trials that wait for devices.

    The group with most work starts first, on its share of the free devices. It keeps them for as long as it has
    trials, since other devices would mean another compilation. Devices that are left over join a group that is
    under way. They share a trial's batches only if there are more of them than trials.

    Attributes:
        groups: The groups, in the order of their first trials.
        estimators: The waiting trials that are no networks. They run last, one at a time.
    """

    def __init__(
        self,
        devices: Sequence[jax.Device],
        memory_bytes: int,
        stack_size: int | None,
        bands: Bands,
        steered: bool,
    ) -> None:
        self.devices, self.memory_bytes, self.stack_size = list(devices), memory_bytes, stack_size
        self._bands, self._steered = bands, steered
        self.groups: dict[tuple, Group] = {}
        self.estimators: collections.deque[Trial] = collections.deque()
        self._group_of: dict[Trial, Group] = {}

    def __len__(self) -> int:
        """Counts the networks that wait."""
        return sum(len(group.waiting) for group in self.groups.values())

    def register(self, trials: Iterable[Trial], *, padded: bool = True) -> None:
        """Puts each trial in its group. Unless it may be `padded`, that is the group of its exact shape."""
        for trial in trials:
            program: Any = trial.task.program
            program = self._bands.shared(program) if program and padded else program
            group = self.groups.setdefault(
                (trial.task.training_windows, program), Group(program, self.stack_size)
            )
            group.trials.append(trial)
            self._group_of[trial] = group

    def enqueue(self, trial: Trial, *, first: bool = False) -> None:
        """Puts a registered trial at the end of its group's queue, or at its head."""
        group = self._group_of[trial]
        queue = group.waiting if group.program else self.estimators
        queue.insert(0 if first else len(queue), trial)
        group.cost += cost_of(trial)

    def halve(self, job: Job) -> int:
        """Limits a group's later stacks to half of one that ran out of memory, and returns that size."""
        job.group.stack_limit, job.group.slots = -(-job.slot.size // 2), []
        return job.group.stack_limit

    def free(self, running: Collection[Job]) -> list[jax.Device]:
        """Returns the devices that have no job."""
        busy = {device for job in running for device in job.slot.devices}
        return [device for device in self.devices if device not in busy]

    def take(self, running: Collection[Job], claim: Callable[[Trial], bool]) -> Job | None:
        """Returns a job that can start beside those running. Trials that `claim` refuses leave the queue."""
        free = self.free(running)
        while free and (groups := self._by_work()):
            group, slot = self._choose(groups, free)
            job = Job(group, [], slot)
            if running and not self._fit_in_memory([job, *running]):
                return None
            while group.waiting and len(job.trials) < slot.size:
                group.cost -= cost_of(trial := group.waiting.popleft())
                if claim(trial):
                    job.trials.append(trial)
            if job.trials:
                group.started = True
                if slot not in group.slots:
                    group.slots.append(slot)
                return job
        return None

    def successor(self, job: Job) -> Job | None:
        """Returns the job that would need a compilation to follow `job`, and reserves those devices for it."""
        groups = self._by_work()
        group = next((group for group in groups if not group.slots), None)
        if job.group.waiting or not group:
            return None
        group.slots.append(slot := self._new_slot(group, groups, job.slot.devices))
        return Job(group, [group.waiting[0]], slot)

    def rehearse(self) -> list[Job]:
        """Empties the schedule, and returns its jobs as they would start if each took as long as estimated."""
        jobs: list[Job] = []
        ends: list[tuple[float, int]] = []
        now = 0.0
        while len(self):
            if job := self.take([jobs[index] for _, index in ends], lambda trial: True):
                heapq.heappush(ends, (now + job.length, len(jobs)))
                jobs.append(job)
            else:
                now, _ = heapq.heappop(ends)
        return jobs

    def _by_work(self) -> list[Group]:
        """Lists the groups with waiting trials: those yet to start first, and then the longest first."""
        waiting = (group for group in self.groups.values() if group.waiting)
        return sorted(waiting, key=lambda group: (group.started, -group.cost))

    def _choose(self, groups: list[Group], free: Sequence[jax.Device]) -> tuple[Group, Slot]:
        for group in groups:
            for slot in group.slots:
                wastes_devices = len(group.waiting) < len(slot.devices) and len(groups) > 1
                if set(slot.devices) <= set(free) and not wastes_devices:
                    return group, slot
        return groups[0], self._new_slot(groups[0], groups, free)

    def _new_slot(self, group: Group, groups: list[Group], free: Sequence[jax.Device]) -> Slot:
        program, waiting, total_cost = group.program, len(group.waiting), sum(other.cost for other in groups)
        # A grid's only group is sized as if none of it were done, so that a resume runs the very same program.
        trials = len(group.trials) if len(self.groups) == 1 and not self._steered else waiting
        at_once, share = min(trials, group.stack_limit or trials), group.cost / total_cost
        spare = len(free) - len(self)
        if program.padded and free[0].platform == "cpu":
            # A stack moves in step, so a core with a small trial would wait for one with a large. Each goes alone.
            width = 1 + max(0, round(spare * cost_of(group.waiting[0]) / total_cost))
            trials = at_once if group.stack_limit else 1
        elif spare < 0:
            width = max(1, min(at_once, round(share * len(free))))
        else:
            width = at_once + round(spare * share * min(1, at_once / waiting))
        size = sizing.stack_size(program, trials, free[:width], self.memory_bytes, group.stack_limit)
        return Slot(sizing.placement(program, size, free[:width], group.waiting[0].config.devices), size)

    def _fit_in_memory(self, jobs: Collection[Job]) -> bool:
        """The cores of a CPU share one memory."""
        shares = (job.slot.size * sizing.memory_share(job.group.program, self.memory_bytes) for job in jobs)
        return self.devices[0].platform != "cpu" or sum(shares) <= 1
