"""The one training loop. It takes the runs of a stack to their end, validating and saving as it goes."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from harjax.errors import Interrupted
from harjax.hardware import hosts
from harjax.hardware.failures import DeviceError
from harjax.results import measures
from harjax.storage.remote import uploads
from harjax.training import signals
from harjax.training.progress import ProgressBar
from harjax.training.run import Run
from harjax.training.stack import NO_ROWS, Stack
from harjax.training.step import State

# Saving may take this share of the time.
_SAVING_SHARE = 0.02
_SECONDS_BEFORE_SAVING_WITHIN_EPOCH = 60


class Supervisor(NamedTuple):
    """Whoever watches a stack train: the loop itself, or a sweep that has many.

    Attributes:
        stop_signal: Returns the signal that asks training to stop, or 0.
        after_steps: Gets the runs, and the step that they have reached in the present epoch.
        after_epoch: Gets the runs once an epoch is recorded, and may halt some.
    """

    stop_signal: Callable[[], int]
    after_steps: Callable[[Sequence[Run], int], None]
    after_epoch: Callable[[Sequence[Run]], None] = lambda runs: None


@contextlib.contextmanager
def in_foreground() -> Iterator[Supervisor]:
    """Yields the supervisor of a command that trains one stack at a time."""

    def show(runs: Sequence[Run], step: int) -> None:
        share = min(run.share_done(step) for run in runs)
        epochs = runs[0].config.epochs
        metrics = runs[0].metrics
        figures = [
            f"{name.replace('_', ' ')} {metrics[name]:.3f}"
            for name in ("train_loss", "validation_accuracy")
            if metrics.get(name) is not None
        ]
        bar.show(share, f"Epoch {share * epochs:.1f}/{epochs}", *figures)

    with signals.deferred() as stop_signal, ProgressBar() as bar:
        yield Supervisor(stop_signal, show)


class _SaveClock:
    """Saves the runs of a stack, and says when that is due again."""

    def __init__(self, runs: Sequence[Run], stack: Stack) -> None:
        self._runs, self._stack, self._every_s = runs, stack, runs[0].config.save_every_s
        self._last, self._cost_s = time.perf_counter(), 0.0

    def due(self, within_epoch: bool) -> bool:
        cost_s = self._cost_s + uploads.seconds_a_round()
        wait_s = max(cost_s / _SAVING_SHARE, _SECONDS_BEFORE_SAVING_WITHIN_EPOCH * within_epoch)
        return time.perf_counter() - self._last >= (wait_s if self._every_s is None else self._every_s)

    def save(self) -> None:
        _conclude(self._runs, self._stack)
        began = time.perf_counter()
        for run in self._runs:
            run.save()
        self._last = time.perf_counter()
        self._cost_s = self._last - began


def fit(runs: Sequence[Run], stack: Stack, supervisor: Supervisor) -> None:
    """Trains until every run has finished its epochs, stopped early, diverged or been halted, and saves them.

    Raises:
        Interrupted: On Ctrl-C or SIGTERM, once the runs are saved.
    """
    clock = _SaveClock(runs, stack)
    try:
        while any(run.running for run in runs):
            for state, step, ends_epoch in _timed_steps(stack):
                supervisor.after_steps(runs, step)
                signal_number, due = hosts.largest(
                    supervisor.stop_signal(), clock.due(within_epoch=not ends_epoch)
                )
                if ends_epoch or signal_number or due:
                    _collect(stack, state, step, ends_epoch)
                if ends_epoch:
                    for run in runs:
                        run.record_epoch()
                    supervisor.after_epoch(runs)
                if signal_number or due:
                    clock.save()
                if signal_number:
                    raise Interrupted(signal_number)
                if not any(run.running for run in runs):
                    break
    except DeviceError as error:
        for run in runs:
            run.save()
        error.add_note(f"{runs[0].what_is_kept()} Run the same command again to resume.")
        raise
    clock.save()


def _timed_steps(stack: Stack) -> Iterator[tuple[State, int, bool]]:
    """Adds each call's time to the members' progress, and ends the epoch early if all have diverged."""
    stop = max(member.steps for member in stack.members if member.running)
    began = time.perf_counter()
    for state, step in stack.train_epoch():
        for member, totals in zip(
            stack.members, stack.placement.unstack(state.totals, len(stack.members)), strict=True
        ):
            if member.running:
                member.progress.seconds += time.perf_counter() - began
                if not _is_finite(totals):
                    member.progress.status = "diverged"
        yield state, step, step == stop or not any(member.running for member in stack.members)
        began = time.perf_counter()


def _collect(stack: Stack, stacked: State, step: int, ends_epoch: bool) -> None:
    """Brings the states to the host, and validates them at an epoch's end. A state that is not finite is dropped."""
    members, states = stack.members, stack.on_host(stacked)
    rows = [member.validation_rows if ends_epoch and member.running else NO_ROWS for member in members]
    outputs = stack.predict([state.weights for state in states], rows)
    for member, state, (probabilities, losses) in zip(members, states, outputs, strict=True):
        if not member.running:
            continue
        if not _is_finite((state, losses)):
            member.progress.status = "diverged"
        elif ends_epoch:
            label = stack.loader.windows.label[member.validation_rows]
            member.finish_epoch(state, _validation_metrics(label, probabilities, losses))
        else:
            member.state, member.progress.step = state, max(member.progress.step, min(step, member.steps))


def _validation_metrics(label: np.ndarray, probabilities: np.ndarray, losses: np.ndarray) -> dict[str, float]:
    if not len(label):
        return {}
    confusion = measures.confusion_of(label, probabilities.argmax(axis=1), probabilities.shape[1])
    return {"loss": float(losses.mean(dtype=np.float64)), **measures.measured(measures.tally_of(confusion))}


def _conclude(runs: Sequence[Run], stack: Stack) -> None:
    """Has the runs that have just finished predict what their scores and checkpoints need, all in one pass a part."""

    def predict(rows: dict[Run, np.ndarray], initial: bool = False) -> dict[Run, list[np.ndarray]]:
        weights = [w for run in runs for w in (run.initial if initial else [m.best for m in run.members])]
        outputs = iter(stack.predict(weights, [rows.get(run, NO_ROWS) for run in runs for _ in run.members]))
        by_run = {run: [next(outputs)[0] for _ in run.members] for run in runs}
        return {run: by_run[run] for run in rows}

    finished = [run for run in runs if run.finished and not run.probabilities]
    rivalled = [run for run in finished if run.plan.start and run.plan.start.is_a_candidate]
    for part in ("test", "validation"):
        for run, columns in predict({run: run.plan.rows(part) for run in finished}).items():
            run.probabilities[part] = columns
        for run, columns in predict({run: run.plan.rows(part) for run in rivalled}, initial=True).items():
            run.parent_probabilities[part] = columns
    for run in rivalled:
        if run.has_advanced:
            run.keep_the_better()
    samples = {run: rows for run in finished if len(rows := run.rows_to_summarise())}
    for run, columns in predict(samples).items():
        run.summarise(samples[run], np.mean(columns, axis=0))


def _is_finite(tree: Any) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))
