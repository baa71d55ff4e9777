"""Runs a stack of members as one compiled program. A plain run is a stack of one."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from harjax.hardware import failures, hosts, memory
from harjax.hardware.devices import Placement
from harjax.models.architecture import Weights
from harjax.models.padding import Padding
from harjax.training.loader import DataLoader
from harjax.training.members import Member
from harjax.training.packing import pack, unpack
from harjax.training.program import Program
from harjax.training.step import NO_WINDOW, State, predict_steps, train_steps

# Validation and test take batches of at least this many windows.
_LEAST_PREDICTION_BATCH = 128
# How long the devices work before the host looks at the clock, the loss and any signal.
_CALL_SECONDS = 1.0
# Each call has to fault a large network's buffers in again. So to reach this many steps, it may be this much longer.
_STEPS_WORTH_A_CALL, _LONGEST_STRETCH = 24, 8
_PROFILED_STEPS = 3
_PROFILER_LOCK = threading.Lock()  # A process can take one trace at a time.
NO_ROWS = np.arange(0)


class Stack:
    """Members that train side by side. In a padded program, their arrays are padded only on the devices."""

    def __init__(
        self, members: Sequence[Member], program: Program, loader: DataLoader, placement: Placement
    ) -> None:
        self.members, self.program, self.loader, self.placement = members, program, loader, placement
        self._paddings = [Padding(member.architecture, program.architecture) for member in members]
        self._hyperparameters = self._on_devices(
            [
                member.hyperparameters._replace(extent=padding.extent if program.padded else None)
                for member, padding in zip(members, self._paddings, strict=True)
            ]
        )
        self._train_steps, self._predict_steps = (
            placement.compile(function, program, program.architecture.parameter_count, program.deterministic)
            for function in (train_steps, predict_steps)
        )
        self._prediction_batch = max(program.batch_size, _LEAST_PREDICTION_BATCH)
        self._steps_a_call, self._compiled = 1, False
        self._freed = memory.FreedMemory()

    def _on_devices(self, trees: Sequence[Any], layout: Callable[[Any], Any] = pack) -> Any:
        """Pads and stacks a pytree for each member."""
        padded = [padding.added(tree) for padding, tree in zip(self._paddings, trees, strict=True)]
        return self.placement.stack(layout(padded))

    def on_host(self, stacked: State) -> list[State]:
        """Returns each member's state."""
        like = self._paddings[0].added(self.members[0].state)
        states = self.placement.unstack(stacked, len(self.members))
        return [
            padding.removed(unpack(state, like))
            for padding, state in zip(self._paddings, states, strict=True)
        ]

    def _batches(self, rows: Sequence[np.ndarray], batch_size: int) -> np.ndarray:
        """Lays each member's rows out as [steps, batch], with enough steps for any split of the data."""
        steps = -(-max(len(self.loader.windows), *map(len, rows)) // batch_size)
        batches = np.full((len(rows), steps * batch_size), NO_WINDOW, np.int32)
        for line, members_rows in zip(batches, rows, strict=True):
            line[: len(members_rows)] = members_rows
        padding = (0, 0), (0, 0), (0, self.placement.padded_batch(batch_size) - batch_size)
        return np.pad(batches.reshape(len(rows), steps, batch_size), padding, constant_values=NO_WINDOW)

    def _scalar(self, value: int) -> jax.Array:
        return self.placement.replicate(np.int32(value))

    def compile(self) -> None:
        """Compiles the steps and the predictions and runs neither, so the devices may be at other work."""
        rows, zero = [member.order() for member in self.members], self._scalar(0)
        stack: Callable[[Any], Any] = self.placement.stack
        (data, batches, _), (prediction_data, prediction_batches, _) = (
            next(self.loader.chunks(self._batches(rows, size), 0, 1, self.placement))
            for size in (self.program.batch_size, self._prediction_batch)
        )
        state = self._on_devices([m.state for m in self.members])
        rates = np.zeros(batches.shape[:2], np.float32)
        self._train_steps.lower(
            (state, self._hyperparameters, stack(batches), stack(rates)), (data, zero, zero)
        ).compile()
        weights = self._on_devices([member.best for member in self.members], list)
        self._predict_steps.lower(
            (weights, self._hyperparameters, stack(prediction_batches)), (prediction_data, zero)
        ).compile()

    def predict(
        self, weights: Sequence[Weights], rows: Sequence[np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Returns each member's probabilities and losses on its rows."""
        placement, size = self.placement, self._prediction_batch
        if not (stop := -(-max(map(len, rows)) // size)):
            return [(np.zeros((0, len(self.loader.windows.schema.classes)), np.float32), np.zeros(0))] * len(
                rows
            )
        stacked, outputs = self._on_devices(weights, list), []
        for data, batches, first in self.loader.chunks(self._batches(rows, size), 0, stop, placement):
            steps = self._scalar(min(stop - first, batches.shape[1]))
            output = self._predict_steps(
                (stacked, self._hyperparameters, placement.stack(list(batches))), (data, steps)
            )
            outputs.append(placement.unstack(failures.finished(output), len(rows)))

        def joined(chunks: Sequence[np.ndarray], count: int) -> np.ndarray:
            return np.concatenate(chunks)[:, :size].reshape(-1, *chunks[0].shape[2:])[:count]

        return [
            tuple(joined(chunks, len(members_rows)) for chunks in zip(*parts, strict=True))  # type: ignore[misc]
            for members_rows, *parts in zip(rows, *outputs, strict=True)
        ]

    def train_epoch(self) -> Iterator[tuple[State, int]]:
        """Trains the running members through an epoch, and yields the stacked state and the step after each call."""
        placement, running = self.placement, [member for member in self.members if member.running]
        batches = self._batches(
            [m.order() if m.running else NO_ROWS for m in self.members], self.program.batch_size
        )
        rates = np.zeros(batches.shape[:2], np.float32)
        for index, member in enumerate(self.members):
            batches[index, : member.progress.step] = NO_WINDOW
            rates[index, : member.steps] = member.rates() if member.running else 0
        step, stop = min(m.progress.step for m in running), max(m.steps for m in running)
        state = self._on_devices([member.state for member in self.members])
        for data, chunk, first in self.loader.chunks(batches, step, stop, placement):
            span = chunk.shape[1]
            chunk_rates = np.pad(rates, ((0, 0), (0, span)))[:, first : first + span]
            inputs = self._hyperparameters, placement.stack(list(chunk)), placement.stack(list(chunk_rates))
            # A call of no steps, so that compiling and training do not hold memory at once.
            if not self._compiled:
                self._take_steps(state, inputs, data, 0, 0)
                self._freed.release()
                self._compiled = True
            while step < min(stop, first + span):
                began, end = time.perf_counter(), min(step + self._steps_a_call, stop, first + span)
                state = self._take_steps(state, inputs, data, step - first, end - first)
                pace = _CALL_SECONDS * (end - step) / (time.perf_counter() - began)
                steps = np.clip(_STEPS_WORTH_A_CALL, pace, _LONGEST_STRETCH * pace)
                (self._steps_a_call,) = hosts.largest(max(1, int(steps)))
                self._freed.release_if_grown()
                step = end
                yield state, step

    def _take_steps(self, state: State, inputs: tuple, data: Any, start: int, stop: int) -> State:
        return failures.finished(
            self._train_steps((state, *inputs), (data, self._scalar(start), self._scalar(stop)))
        )

    def profile(self, folder: Path) -> None:
        """Traces a few steps for TensorBoard and Perfetto, and discards their result."""
        next(self.train_epoch())  # Compiles.
        options, self._steps_a_call = jax.profiler.ProfileOptions(), _PROFILED_STEPS
        options.python_tracer_level = 0
        trace = jax.profiler.trace(folder, create_perfetto_trace=True, profiler_options=options)
        with _PROFILER_LOCK, trace if hosts.is_writer() else contextlib.nullcontext():
            next(self.train_epoch())
