"""`execute`: the one driver, which turns plans into trained models for every command."""

import contextlib
import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harjax.data.rows import take
from harjax.errors import DivergedError
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.inference.prediction import predictions_of
from harjax.models import estimators
from harjax.results import outputs
from harjax.storage import checkpoints, files
from harjax.storage.checkpoints import Checkpoint
from harjax.storage.remote import uploads
from harjax.training import kernel_choice, loop, sizing
from harjax.training.loader import DataLoader
from harjax.training.plan import Plan
from harjax.training.program import Program
from harjax.training.run import Run
from harjax.training.stack import Stack

log = logging.getLogger(__name__)


class Trained(NamedTuple):
    """What has become of a plan.

    Attributes:
        plan: The plan.
        checkpoint: The model, as it was last saved.
        probabilities: Each column's, for the `test` and the `validation` windows. Empty unless the model is finished.
        divergence: The error, if its loss stopped being finite.
        parent_probabilities: As `probabilities`, of the checkpoint of `--init` if that was a candidate.
    """

    plan: Plan
    checkpoint: Checkpoint
    probabilities: dict[str, list[np.ndarray]]
    divergence: DivergedError | None = None
    parent_probabilities: dict[str, list[np.ndarray]] | None = None


class Resources(NamedTuple):
    """What a stack of up to `size` networks trains with. The `program` may be padded to hold several shapes."""

    program: Program
    loader: DataLoader
    placement: Placement
    size: int


def execute(
    plans: Sequence[Plan], resources: Resources | None = None, supervisor: loop.Supervisor | None = None
) -> list[Trained]:
    """Trains or resumes each plan's model, and saves it in the plan's workdir. The plans share their windows.

    A sweep passes the resources and the supervisor. Without them, the plans get every device and a progress bar.
    """
    if not any(plan.program for plan in plans):
        return [_fit_estimator(plan) for plan in plans]
    memory.keep_freed_memory()
    resources, trained = resources or _all_resources(plans), []
    for first in range(0, len(plans), resources.size):
        runs = start_runs(plans[first : first + resources.size], resources.loader)
        for run in runs:
            run.resume()
        if not supervisor:
            _announce(runs, resources.placement)
        with contextlib.nullcontext(supervisor) if supervisor else loop.in_foreground() as watching:
            _train_stack(runs, resources, watching)
        trained += [
            Trained(run.plan, run.checkpoint(), run.probabilities, _divergence(run), run.parent_probabilities)
            for run in runs
        ]
    return trained


def start_runs(plans: Sequence[Plan], loader: DataLoader) -> list[Run]:
    """Returns runs that have taken no step."""
    return [Run(plan, plan.program, loader) for plan in plans if plan.program]


def _all_resources(plans: Sequence[Plan]) -> Resources:
    first = plans[0]
    assert first.program
    devices, memory_bytes = machine.devices(first.config), memory.available_bytes(first.config)
    loader = DataLoader(first.windows, first.program, memory_bytes, first.workdir / "features")
    size = sizing.stack_size(first.program, len(plans), devices, memory_bytes, None)
    return Resources(
        first.program, loader, sizing.placement(first.program, size, devices, first.config.devices), size
    )


def _announce(runs: Sequence[Run], placement: Placement) -> None:
    for run in runs:
        if run.checkpoint().progress:
            log.info("Resuming %s after epoch %d", run.workdir, run.epoch)
    devices = placement.devices
    log.info(
        "Training %s on %d %s device(s)", runs[0].config.model, len(devices), devices[0].platform.upper()
    )


def _train_stack(runs: Sequence[Run], resources: Resources, supervisor: loop.Supervisor) -> None:
    program, loader, placement, _ = resources
    config, workdirs = runs[0].config, [run.workdir for run in runs]
    program = kernel_choice.with_tried_kernel(program, placement, config.kernel, workdirs)
    stack = Stack([member for run in runs for member in run.members], program, loader, placement)
    if config.profile and any(run.running for run in runs):
        with files.filling(workdirs[0] / "tensorboard") as local:
            stack.profile(local)
        log.info("Wrote a profile to %s/tensorboard/plugins/profile", workdirs[0])
    elif config.profile:
        log.warning("No epoch is left to profile. Raise --epochs, or use a new --workdir.")
    with uploads.in_background():
        loop.fit(runs, stack, supervisor)
        for run in runs:
            run.record_epoch()  # A run that had finished writes its history too.


def _divergence(run: Run) -> DivergedError | None:
    if not run.diverged:
        return None
    return DivergedError(
        f"The loss stopped being finite in epoch {run.epoch + 1}. {run.what_is_kept()}\n"
        "Try a lower --learning_rate or a --clip_norm, in a new --workdir."
    )


def _fit_estimator(plan: Plan) -> Trained:
    """Fits a model that is no network, going on from any parent, unless the workdir has it already."""
    windows, split = plan.windows, plan.split
    stored = checkpoint = checkpoints.to_resume(plan.workdir, None)
    if not checkpoint:
        estimator = estimators.build(
            plan.config, windows.schema, plan.start.parent.under("estimator") if plan.start else None
        )
        train, validation = (
            (take(windows.signal, rows), windows.label[rows]) for rows in (split.train, split.validation)
        )
        checkpoint = plan.blank.with_estimator(
            estimator, estimator.fit(*train, validation if len(split.validation) else None)
        )
    predictions = {
        part: predictions_of(checkpoint, windows, plan.rows(part)) for part in ("test", "validation")
    }
    if not stored:
        checkpoint = checkpoint.calibrated_on(
            predictions["validation"].probabilities, predictions["validation"].label
        )
        checkpoints.save(plan.workdir, checkpoint)
    outputs.write_metrics(plan.workdir, checkpoint.histories, plan.head)
    return Trained(plan, checkpoint, {part: [made.probabilities] for part, made in predictions.items()})
