"""`harjax train`: from a config and a workdir to a trained model and its results."""

import dataclasses
import logging
import os
from pathlib import Path
from typing import Any

import jax

from datasets_builders.reading.names import counted
from datasets_builders.schema import Windows
from harjax.buckets.paths import as_path
from harjax.config import INCIDENTAL, Config, defaults, settings
from harjax.data.loading import keeping_unlabelled, named_for, windows_for
from harjax.data.splits import PARTS
from harjax.errors import DivergedError
from harjax.hardware import hosts, machine, memory
from harjax.models import estimators
from harjax.results import outputs, report, tracking
from harjax.storage import workdir as workdirs
from harjax.training import harmless, init_flag, preflight, pseudo_labels, sizing
from harjax.training.fitting import fit_and_score
from harjax.training.loader import DataLoader
from harjax.training.plan import Plan, plan_of
from harjax.training.program import Program
from harjax.training.run import Run, train_together
from harjax.training.scoring import Scored, score_runs

log = logging.getLogger(__name__)


@machine.in_float32()
def train(config: Config, workdir: str | os.PathLike, *, data: Windows | None = None) -> dict[str, Any]:
    """Trains a model, or resumes the run in `workdir`, and scores it on held-out subjects.

    Args:
        config: The settings.
        workdir: Where results and checkpoints go.
        data: Windows to use in place of `config.dataset`, as from `from_arrays`.

    Returns:
        The content of result.json.

    Raises:
        InputError: For unusable settings or data, before training starts.
        DivergedError: If the loss stops being finite.

    Examples:
        >>> config = harjax.Config(dataset="uci_har", model="blstm", units=32, epochs=5)
        >>> result = harjax.train(config, "runs/b")
        >>> accuracy = result["test"]["accuracy"]
    """
    folder = as_path(workdir)
    tracking.require_clients(config.track)
    devices = machine.start(config)
    workdirs.find_host(folder)
    config = init_flag.opened(named_for(config, data), folder)
    if data is None and (config.objective or config.pseudo_labels):
        config = keeping_unlabelled(config)
    unchosen = harmless.unchosen(config)
    config, left_out = _as_the_workdir_has_it(folder, config)
    windows = windows_for(config, data)
    windows, split = preflight.checked_split(config, windows)
    if left_out is None:
        left_out, _ = hosts.from_writer(
            lambda: (harmless.harmful(config, unchosen, windows, split.train), {})
        )
        config = harmless.without(config, left_out, unchosen)
    if config.pseudo_labels or config.pseudo_balance:
        windows, split = pseudo_labels.added(config, windows, split, folder)
    counts = {part: len(names) for part, names in split.subjects(windows).items()}
    people = {part: counted(count, "subject") for part, count in counts.items()}
    parts = [f"{part} {len(getattr(split, part)):,} windows of {people[part]}" for part in PARTS]
    log.info(
        "%s: %s",
        "Leaking split by window" if config.split == "window" else f"Split by {config.split}",
        ", ".join(parts),
    )
    plan = plan_of(folder, config, windows, split, left_out.values())
    for note in (*left_out.values(), *(plan.start.notes() if plan.start else ())):
        log.info("  %s", note)
    inputs = {"data": windows.fingerprint, **init_flag.inputs_of(config)}
    if not estimators.is_estimator(config.model):
        sizing.require_memory(Program.of(config, windows.schema), memory.available_bytes(config), devices)
    with (
        workdirs.claim(
            folder,
            "train",
            config,
            inputs,
            simulated=windows.schema.simulated,
            **harmless.to_record(left_out),
        ),
        tracking.tracked(folder, config.track if hosts.is_writer() else ()) as tracker,
    ):
        tracker.follow(folder)
        if estimators.is_estimator(config.model):
            scored, histories = fit_and_score(plan, windows)
        else:
            scored, histories = _train_network(plan, windows, devices)
        if hosts.is_writer():
            report.write(folder, "run", scored.result, config, histories, windows, scored.predictions)
    return scored.result


def _as_the_workdir_has_it(folder: Path, given: Config) -> tuple[Config, harmless.LeftOut | None]:
    """Fills in the workdir's defaults, which only its writer may see, and checks it before data is prepared.

    Also returns the augmentations that it has left out, unless it is new.
    """

    def resolve() -> hosts.Payload:
        shaped = init_flag.with_its_shape(workdirs.with_own_defaults(folder, given))
        config = defaults.resolve(workdirs.with_own_defaults(folder, shaped, shaped.model))
        left_out = harmless.decided(folder)
        config = harmless.without(config, left_out or {}, harmless.unchosen(given))
        workdirs.check(folder, "train", config, {})
        return [dataclasses.asdict(config), left_out], {}

    (shared, left_out), _ = hosts.from_writer(resolve)
    return settings.from_json(Config, shared | {name: getattr(given, name) for name in INCIDENTAL}), left_out


def _train_network(
    plan: Plan, windows: Windows, devices: list[jax.Device]
) -> tuple[Scored, outputs.Histories]:
    folder, config = plan.workdir, plan.config
    program = Program.of(config, windows.schema)
    loader = DataLoader(windows, program, memory.available_bytes(config), folder / "features")
    run = Run(plan, program, loader)
    placement = sizing.placement(program, 1, devices, config.devices)
    if run.resume():
        log.info("Resuming %s after epoch %d", folder, max(member.progress.epoch for member in run.members))
    log.info(
        "Training %s on %d %s device(s)",
        config.model,
        len(placement.devices),
        placement.devices[0].platform.upper(),
    )
    stack = train_together([run], program, loader, placement, config.profile)
    if run.diverged:
        raise DivergedError(run.divergence())
    (scored,) = score_runs([run], stack)
    assert scored is not None
    return scored, run.histories
