"""Decides which trials run next, and on which devices. It touches neither devices nor files."""

import collections
import dataclasses
import heapq
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import jax

from harjax.hardware.devices import Placement
from harjax.sweeps.grid import Trial
from harjax.sweeps.groups import Group
from harjax.training import sizing
from harjax.training.program import Program


class Slot(NamedTuple):
    """A place for a stack of up to `size` trials. A group compiles once for each slot that it uses."""

    placement: Placement
    size: int

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        return *self.placement.devices, *self.placement.helpers


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Trials of one group, which train as one stack."""

    group: Group
    program: Program
    trials: list[Trial]
    slot: Slot

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        return self.slot.devices

    @property
    def length(self) -> float:
        """Estimates how long the job takes, in the units of `Group.cost`."""
        return max(map(self.group.cost, self.trials)) * self.slot.size / len(self.devices)


@dataclasses.dataclass(eq=False)
class _Queue:
    """A group's waiting trials, and the slots that it has compiled for."""

    group: Group
    program: Program
    most_a_stack: int | None
    waiting: collections.deque[Trial] = dataclasses.field(default_factory=collections.deque)
    cost: float = 0.0
    slots: list[Slot] = dataclasses.field(default_factory=list)
    started: bool = False


class Schedule:
    """The networks that wait for devices.

    The group with most work starts first, on its share of the free devices, and keeps them for as long as it
    has trials, since other devices would mean another compilation. Devices that are left over join a group
    under way. They share a trial's batches only if there are more of them than trials.
    """

    def __init__(self, devices: Sequence[jax.Device], memory_bytes: int, stack_size: int | None) -> None:
        self.devices, self.memory_bytes, self.stack_size = list(devices), memory_bytes, stack_size
        self._queues: dict[Group, _Queue] = {}
        self._lone_group: Group | None = None

    def __len__(self) -> int:
        return sum(len(queue.waiting) for queue in self._queues.values())

    def add(self, group: Group, trial: Trial, *, first: bool = False) -> None:
        """Puts a trial at the end of its group's queue, or at its head."""
        assert group.program is not None
        queue = self._queues.setdefault(group, _Queue(group, group.program, self.stack_size))
        (queue.waiting.appendleft if first else queue.waiting.append)(trial)
        queue.cost += group.cost(trial)

    def size_for_all_of(self, group: Group) -> None:
        """Sizes a sweep's only group as if none of it were done, so that a resume runs the very same program."""
        self._lone_group = group

    def halve(self, job: Job) -> int:
        """Keeps a group's later stacks to half of one that ran out of memory, and returns that size."""
        queue = self._queues[job.group]
        queue.most_a_stack, queue.slots = -(-job.slot.size // 2), []
        return queue.most_a_stack

    def free(self, running: Collection[Job]) -> list[jax.Device]:
        """Returns the devices that have no job."""
        busy = {device for job in running for device in job.devices}
        return [device for device in self.devices if device not in busy]

    def take(self, running: Collection[Job], claim: Callable[[Trial], bool]) -> Job | None:
        """Returns a job that can start beside those running. Trials that `claim` refuses leave the queue."""
        free = self.free(running)
        while free and (queues := self._by_work()):
            queue, slot = self._choose(queues, free)
            if running and not self._fits(queue.program, slot, running):
                return None
            trials: list[Trial] = []
            while queue.waiting and len(trials) < slot.size:
                trial = queue.waiting.popleft()
                queue.cost -= queue.group.cost(trial)
                trials += [trial] if claim(trial) else []
            if trials:
                queue.started = True
                queue.slots += [] if slot in queue.slots else [slot]
                return Job(queue.group, queue.program, trials, slot)
        return None

    def successor(self, job: Job) -> Job | None:
        """Returns the job that would need a compilation to follow `job`, and favours it for those devices."""
        queues = self._by_work()
        uncompiled = [queue for queue in queues if not queue.slots]
        if self._queues[job.group].waiting or not uncompiled:
            return None
        queue = uncompiled[0]
        slot = self._new_slot(queue, queues, job.devices)
        queue.slots.append(slot)
        return Job(queue.group, queue.program, [queue.waiting[0]], slot)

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

    def _by_work(self) -> list[_Queue]:
        """Lists the queues with trials: those yet to start first, and then the longest first."""
        waiting = (queue for queue in self._queues.values() if queue.waiting)
        return sorted(waiting, key=lambda queue: (queue.started, -queue.cost))

    def _choose(self, queues: list[_Queue], free: Sequence[jax.Device]) -> tuple[_Queue, Slot]:
        for queue in queues:
            for slot in queue.slots:
                leaves_others_waiting = len(queue.waiting) < len(slot.devices) and len(queues) > 1
                if set(slot.devices) <= set(free) and not leaves_others_waiting:
                    return queue, slot
        return queues[0], self._new_slot(queues[0], queues, free)

    def _new_slot(self, queue: _Queue, queues: list[_Queue], free: Sequence[jax.Device]) -> Slot:
        program, waiting = queue.program, len(queue.waiting)
        trials = len(queue.group.trials) if queue.group is self._lone_group else waiting
        at_once = min(trials, queue.most_a_stack or trials)
        share = queue.cost / sum(other.cost for other in queues)
        spare = len(free) - sum(len(other.waiting) for other in queues)
        if spare < 0:
            width = max(1, min(at_once, round(share * len(free))))
        else:
            width = at_once + round(spare * share * min(1, at_once / waiting))
        if program.padded and free[0].platform == "cpu":
            # A stack moves in step, so a core with a small trial would wait for one with a large. Each goes alone.
            own_share = queue.group.cost(queue.waiting[0]) / sum(other.cost for other in queues)
            width = 1 + max(0, round(spare * own_share))
            trials = at_once if queue.most_a_stack else 1
        size = sizing.stack_size(program, trials, free[:width], self.memory_bytes, queue.most_a_stack)
        return Slot(sizing.placement(program, size, free[:width], queue.waiting[0].config.devices), size)

    def _fits(self, program: Program, slot: Slot, running: Collection[Job]) -> bool:
        """The cores of a CPU share one memory."""
        if self.devices[0].platform != "cpu":
            return True
        stacks = [(program, slot.size), *((job.program, job.slot.size) for job in running)]
        return sum(size * sizing.memory_share(own, self.memory_bytes) for own, size in stacks) <= 1
