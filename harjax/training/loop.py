"""The one training loop. It takes a stack of members; a plain run is a stack of one."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.buckets import uploads
from harjax.errors import Interrupted
from harjax.hardware import failures, hosts, memory
from harjax.hardware.devices import Placement
from harjax.models.architecture import Weights
from harjax.models.padding import Padding
from harjax.results import measures
from harjax.training import signals
from harjax.training.layout import Data
from harjax.training.loader import DataLoader
from harjax.training.members import Member
from harjax.training.packing import pack, unpack
from harjax.training.program import Program
from harjax.training.progress_bar import progress_bar
from harjax.training.step import NO_WINDOW, State, predict_steps, train_steps

# Validation and test take batches of at least this many windows.
_LEAST_PREDICTION_BATCH = 128
# How long the devices work between two looks at the clock, the loss and any signal.
_CALL_SECONDS = 1.0
# Every call faults a large network's buffers in afresh, so its calls may be this much longer, to take this many steps.
_LONGEST_STRETCH, _STEPS_WORTH_A_CALL = 8, 24
_SAVING_SHARE = 0.02
_SECONDS_BEFORE_SAVING_WITHIN_EPOCH = 60
_PROFILED_STEPS = 3
_PROFILER_TURN = threading.Lock()  # A process can take one trace at a time.


class Stack:
    """Members that run as one compiled program. If that is padded, they are so only on the devices."""

    def __init__(
        self, members: Sequence[Member], program: Program, loader: DataLoader, placement: Placement
    ) -> None:
        self.members, self.program, self.loader, self.placement = members, program, loader, placement
        self._paddings = [
            Padding(program.of_member(m.config).architecture, program.architecture) for m in members
        ]
        settings = [
            member.hyperparameters._replace(extent=padding.extent if program.padded else None)
            for member, padding in zip(members, self._paddings, strict=True)
        ]
        self._hyperparameters = self._stacked(settings, packed=True)
        self._steps_a_call, self._compiled = 1, False
        self._freed = memory.FreedMemory()

    def _stacked(self, trees: Sequence[Any], *, packed: bool) -> Any:
        """Puts a pytree of each member on the devices."""
        padded = [padding.added(tree) for padding, tree in zip(self._paddings, trees, strict=True)]
        return self.placement.stack(pack(padded) if packed else padded)

    def _states(self) -> State:
        return self._stacked([member.state for member in self.members], packed=True)

    def on_host(self, stacked: State) -> list[State]:
        """Returns each member's state."""
        like = self._paddings[0].added(self.members[0].state)
        states = self.placement.unstack(stacked, len(self.members))
        return [
            padding.removed(unpack(state, like))
            for padding, state in zip(self._paddings, states, strict=True)
        ]

    def _mapped(self, function: Callable[..., Any]) -> Any:
        parameters = self.program.architecture.blank.parameters
        count = sum(array.size for array in parameters.values())
        return self.placement.compile(function, self.program, count, self.program.deterministic)

    def _batches(self, rows: Sequence[np.ndarray], batch_size: int) -> np.ndarray:
        """Lays each member's rows out as [steps, batch], with enough steps for any split of the data."""
        steps = -(-max(len(self.loader.windows), *map(len, rows)) // batch_size)
        batches = np.full((len(rows), steps * batch_size), NO_WINDOW, np.int32)
        for line, own in zip(batches, rows, strict=True):
            line[: len(own)] = own
        padding = (0, 0), (0, 0), (0, self.placement.padded_batch(batch_size) - batch_size)
        return np.pad(batches.reshape(len(rows), steps, batch_size), padding, constant_values=NO_WINDOW)

    @property
    def _prediction_batch(self) -> int:
        return max(self.program.batch_size, _LEAST_PREDICTION_BATCH)

    def compile(self) -> None:
        """Compiles the steps and the predictions and runs neither, so the devices may be at other work."""
        placement, rows = self.placement, [member.order() for member in self.members]
        bound = placement.replicate(np.int32(0))

        def first_chunk(batch_size: int) -> tuple[Data, np.ndarray]:
            return next(self.loader.chunks(self._batches(rows, batch_size), 0, 1, placement))[:2]

        data, batches = first_chunk(self.program.batch_size)
        state = self._states()
        plan = placement.stack(list(batches)), placement.stack(list(np.zeros(batches.shape[:2], np.float32)))
        self._mapped(train_steps).lower((state, self._hyperparameters, *plan), (data, bound, bound)).compile()
        data, batches = first_chunk(self._prediction_batch)
        weights = self._stacked([member.best for member in self.members], packed=False)
        own = weights, self._hyperparameters, placement.stack(list(batches))
        self._mapped(predict_steps).lower(own, (data, bound)).compile()

    def predict(
        self, weights: Sequence[Weights], rows: Sequence[np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Returns each member's probabilities and losses on its rows."""
        placement, size = self.placement, self._prediction_batch
        stop = -(-max(map(len, rows)) // size)
        if not stop:
            return [(np.zeros((0, len(self.loader.windows.schema.classes)), np.float32), np.zeros(0))] * len(
                rows
            )
        function, stacked, outputs = self._mapped(predict_steps), self._stacked(weights, packed=False), []
        for data, batches, first in self.loader.chunks(self._batches(rows, size), 0, stop, placement):
            count = placement.replicate(np.int32(min(stop - first, batches.shape[1])))
            output = function((stacked, self._hyperparameters, placement.stack(list(batches))), (data, count))
            outputs.append(placement.unstack(failures.finished(output), len(rows)))

        def joined(length: int, *chunks: np.ndarray) -> np.ndarray:
            return np.concatenate(chunks)[:, :size].reshape(-1, *chunks[0].shape[2:])[:length]

        return [
            jax.tree.map(lambda *chunks, own=own: joined(len(own), *chunks), *parts)
            for own, *parts in zip(rows, *outputs, strict=True)
        ]

    def train_epoch(self) -> Iterator[tuple[State, int]]:
        """Trains the running members through an epoch, yielding the stacked state and step as it goes."""
        placement, running = self.placement, [member for member in self.members if member.running]
        batches = self._batches(
            [m.order() if m.running else m.validation_rows[:0] for m in self.members], self.program.batch_size
        )
        rates = np.zeros(batches.shape[:2], np.float32)
        for index, member in enumerate(self.members):
            batches[index, : member.progress.step] = NO_WINDOW
            rates[index, : member.steps] = member.rates() if member.running else 0
        step, stop = min(m.progress.step for m in running), max(m.steps for m in running)
        function = self._mapped(train_steps)
        state = self._states()
        for data, local, first in self.loader.chunks(batches, step, stop, placement):
            span = local.shape[1]
            plan = (
                placement.stack(list(local)),
                placement.stack(list(np.pad(rates, ((0, 0), (0, span)))[:, first : first + span])),
            )
            if not self._compiled:
                # No steps, so that compiling and training do not hold their memory at the same time.
                failures.finished(
                    function(
                        (state, self._hyperparameters, *plan),
                        (data, *placement.replicate((np.int32(0),) * 2)),
                    )
                )
                self._freed.release()
                self._compiled = True
            while step < min(stop, first + span):
                began, end = time.perf_counter(), min(step + self._steps_a_call, stop, first + span)
                bounds = placement.replicate((np.int32(step - first), np.int32(end - first)))
                state = failures.finished(function((state, self._hyperparameters, *plan), (data, *bounds)))
                pace = _CALL_SECONDS * (end - step) / (time.perf_counter() - began)
                steps = np.clip(_STEPS_WORTH_A_CALL, pace, _LONGEST_STRETCH * pace)
                (self._steps_a_call,) = hosts.largest(max(1, int(steps)))
                self._freed.release_if_grown()
                step = end
                yield state, step

    def profile(self, folder: Path) -> None:
        """Traces a few steps, whose result is thrown away, for TensorBoard and Perfetto."""
        next(self.train_epoch())  # Compiles.
        options, self._steps_a_call = jax.profiler.ProfileOptions(), _PROFILED_STEPS
        options.python_tracer_level = 0
        trace = jax.profiler.trace(folder, create_perfetto_trace=True, profiler_options=options)
        with _PROFILER_TURN, trace if hosts.is_writer() else contextlib.nullcontext():
            next(self.train_epoch())


class _SaveClock:
    """Decides when a checkpoint is due."""

    def __init__(self, save: Callable[[], None], every_s: float | None) -> None:
        self._save, self._every_s = save, every_s
        self._last, self._cost = time.perf_counter(), 0.0

    def due(self, within_epoch: bool) -> bool:
        cost = self._cost + uploads.seconds_a_round()
        wait = max(cost / _SAVING_SHARE, _SECONDS_BEFORE_SAVING_WITHIN_EPOCH if within_epoch else 0)
        return time.perf_counter() - self._last >= (wait if self._every_s is None else self._every_s)

    def save(self) -> None:
        began = time.perf_counter()
        self._save()
        self._last = time.perf_counter()
        self._cost = self._last - began


class Supervisor(NamedTuple):
    """Whoever watches a stack train: the loop itself, or a sweep that has many.

    Attributes:
        received: Returns the signal that asks training to stop, or 0.
        advance: Is told the step reached in the present epoch.
        after_epoch: Is called once an epoch is on record, and may halt members.
    """

    received: Callable[[], int]
    advance: Callable[[int], None]
    after_epoch: Callable[[], None] = lambda: None


@contextlib.contextmanager
def _own_supervisor(members: Sequence[Member]) -> Iterator[Supervisor]:
    with signals.deferred() as received, progress_bar(members) as advance:
        yield Supervisor(received, advance)


def fit(
    stack: Stack,
    save: Callable[[], None],
    after_epoch: Callable[[], None],
    supervisor: Supervisor | None = None,
) -> None:
    """Trains until every member has finished its epochs, stopped early, diverged or been halted.

    `save` is called when the members' host states should go to disk, the end included.

    Raises:
        Interrupted: On Ctrl-C or SIGTERM, once `save` has run.
    """
    members = stack.members
    if not any(member.running for member in members):
        return
    clock = _SaveClock(save, members[0].config.save_every_s)
    with contextlib.nullcontext(supervisor) if supervisor else _own_supervisor(members) as supervisor:
        while any(member.running for member in members):
            for state, step, last in _timed_steps(stack):
                supervisor.advance(step)
                signal_number, due = hosts.largest(supervisor.received(), clock.due(within_epoch=not last))
                if last or signal_number or due:
                    _collect(stack, state, step, finished=last)
                if last:
                    after_epoch()
                    supervisor.after_epoch()
                over = not any(member.running for member in members)
                if signal_number or due or over:
                    clock.save()
                if signal_number:
                    raise Interrupted(signal_number)
                if over:
                    break


def _timed_steps(stack: Stack) -> Iterator[tuple[State, int, bool]]:
    """Charges the members for each call's time, and ends the epoch early if all have diverged."""
    stop = max(member.steps for member in stack.members if member.running)
    began = time.perf_counter()
    for state, step in stack.train_epoch():
        totals = stack.placement.unstack(state.totals, len(stack.members))
        for member, own in zip(stack.members, totals, strict=True):
            if member.running:
                member.progress.seconds += time.perf_counter() - began
                if not _finite(own):
                    member.progress.status = "diverged"
        yield state, step, step == stop or not any(member.running for member in stack.members)
        began = time.perf_counter()


def _collect(stack: Stack, stacked: State, step: int, finished: bool) -> None:
    """Brings states to the host, and validates them at an epoch's end. A non-finite state is not kept."""
    members, states = stack.members, stack.on_host(stacked)
    rows = [m.validation_rows if finished and m.running else m.validation_rows[:0] for m in members]
    outputs = stack.predict([state.weights for state in states], rows)
    for member, state, own, (probabilities, losses) in zip(members, states, rows, outputs, strict=True):
        if not member.running:
            continue
        if not _finite((state, losses)):
            member.progress.status = "diverged"
        elif not finished:
            member.state, member.progress.step = state, max(member.progress.step, min(step, member.steps))
        else:
            member.finish_epoch(state, _validation(stack.loader.windows.label[own], probabilities, losses))


def _validation(label: np.ndarray, probabilities: np.ndarray, losses: np.ndarray) -> dict[str, float]:
    if not len(label):
        return {}
    confusion = measures.confusion_of(label, probabilities.argmax(axis=1), probabilities.shape[1])
    return {"loss": float(losses.mean(dtype=np.float64)), **measures.measured(measures.tally_of(confusion))}


def _finite(tree: Any) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))
