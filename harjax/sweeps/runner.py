"""`harjax sweep`: checks a grid or a search, has its trials run, and ranks them."""

import dataclasses
import functools
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.config.finetuning import FinetuneConfig
from harjax.config.resolution import with_defaults
from harjax.config.training import Measure
from harjax.config.user_code import Named
from harjax.data.loading import named_for
from harjax.data.origins import dataset_of
from harjax.errors import InputError
from harjax.hardware import hosts, machine, memory
from harjax.incremental.parent import Parent
from harjax.results import outputs, tracking
from harjax.storage import migrate, workdir as workdirs
from harjax.storage.locks import locked
from harjax.storage.opening import Source
from harjax.storage.remote.paths import as_path
from harjax.sweeps import grid as grids, outcomes, summary
from harjax.sweeps.bands import Bands
from harjax.sweeps.dispatch import Dispatcher
from harjax.sweeps.dry_run import rehearse
from harjax.sweeps.grid import Trial
from harjax.sweeps.planning import Planner, TrainingPlanner, UpdatePlanner
from harjax.sweeps.request import Request
from harjax.sweeps.schedule import Schedule
from harjax.sweeps.search import JOURNAL, Search
from harjax.training.execution import execute

log = logging.getLogger(__name__)


@machine.in_float32()
def sweep(
    config: Config | FinetuneConfig,
    grid: Mapping[str, Iterable[Any]],
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    shard: str = "0/1",
    stack_size: int | None = None,
    dry_run: bool = False,
    search: Mapping[str, str | Iterable[Any]] | None = None,
    trials: int | None = None,
    prune: bool = False,
    checkpoint: Source | None = None,
    model: Named | None = None,
    rank_by: Measure | None = None,
) -> dict[str, Any]:
    """Trains every combination of the grid's values, or those that a search draws, and ranks them on validation.

    Args:
        config: The settings that the trials share.
        grid: Values to try, by setting, such as `{"layers": [1, 2], "seed": range(3)}`.
            A custom network's own settings are called `model.NAME`.
        workdir: The sweep's folder. Trials that it already holds are not run again.
        data: Windows to use in place of `config.dataset`.
        shard: `i/n` runs every nth trial from the ith, counted from 0. `auto` takes whichever is free,
            as hosts that are joined do by default.
        stack_size: The most trials in one stack; by default enough to fill its devices.
        dry_run: Only plan. Returns `groups`, each with its `stack_size` and `trials`, and the `placement`.
        search: Ranges or choices to draw from, such as `{"learning_rate": "1e-4:1e-2:log", "layers": [1, 2]}`.
        trials: How many settings to draw, from `search` and the grid. Each is run for every seed and fold.
        prune: Stop the settings that fall behind on validation. Without it, those pruned earlier continue.
        checkpoint: With a `FinetuneConfig`, what every trial continues.
        model: The file or class of that checkpoint's network, if it is your own.
        rank_by: What ranks, steers and prunes: `accuracy`, `macro_f1` or `balanced_accuracy`. By default it is
            `config.select` if that is one of them, and otherwise accuracy.

    Returns:
        The content of result.json. With `config.folds`, its `test` pools every fold.

    Examples:
        >>> config = harjax.Config(dataset="uci_har", model="blstm", epochs=3)
        >>> result = harjax.sweep(config, {"seed": [0, 1]}, "runs/grid")
        >>> result["trials"]["done"]
        2
        >>> best = harjax.load("runs/grid")
    """
    folder, config = as_path(workdir), named_for(config, data)  # type: ignore[type-var]
    stored = migrate.read_config(folder)
    config = with_defaults(config, workdirs.defaults_in(stored))
    tracking.require_clients(config.track)
    machine.start(config)  # Before a custom network's file runs, which may well use JAX.
    planner: Planner
    if isinstance(config, Config) and checkpoint is None:
        planner = TrainingPlanner(folder, stored, config, data)
    elif isinstance(config, FinetuneConfig) and checkpoint is not None:
        planner = UpdatePlanner(folder, Parent(checkpoint, folder, data, model), config)
    else:
        raise InputError("A FinetuneConfig needs checkpoint=, and a Config takes init in its place.")
    request = Request.checked(grid, search or {}, trials, prune, shard, rank_by, planner.config)
    if data is not None and request.varied_reading:
        raise InputError(f"The grid cannot vary {min(request.varied_reading)} when data= is given.")
    _check_workdir(folder, planner.config, request, {})
    if hosts.count() > 1 and request.shard in (None, (0, 1)) and not dry_run:
        if shard != "auto":  # With it, the hosts need not all have been given this command.
            workdirs.require_shared(folder)
        request = dataclasses.replace(request, shard=None)
    planner.flags |= request.as_flags() | {"rank_by": rank_by, "stack_size": stack_size, "data": data}
    with hosts.alone():
        return _run(planner, request, stack_size, dry_run)


def _run(planner: Planner, request: Request, stack_size: int | None, dry_run: bool) -> dict[str, Any]:
    """Does this host's part of a sweep."""
    folder = planner.folder
    config = planner.config
    trials_at = functools.partial(_trials_at, planner, request)
    planner.check(request)
    head = _head(checked := trials_at(*request.points_to_check()))
    if not dry_run:
        _record(planner, request, head["simulated"])
    search = Search(folder, request, checked, trials_at, config.seed, dry_run)
    trials = request.own_share(search.trials)
    schedule = Schedule(
        machine.devices(config),
        memory.available_bytes(config),
        stack_size,
        Bands.of(request.space),
        search.steers,
    )
    if dry_run:
        return rehearse(folder, trials, search, schedule, [*request.axes, "fold"])
    for trial in search.trials:
        workdirs.check(trial.task.workdir, trial.task.command, trial.config, {})

    def summarise(refit: Trial | None = None) -> dict[str, Any]:
        search.catch_up()
        return summary.write(planner, request, search, head, refit)

    with tracking.tracked(folder, config.track) as tracker:
        try:
            Dispatcher(folder, schedule, search, tracker, request.shared).run(trials)
        finally:
            with locked(folder, wait=True):
                result = summarise()
        if (
            isinstance(planner, TrainingPlanner)
            and config.refit
            and result["best_trial"]
            and not result["trials"]["pending"]
        ):
            best = next(trial for trial in search.trials if trial.folder.as_posix() == result["best_trial"])
            with locked(folder, wait=True):
                result = summarise(_refit(planner, best, tracker))
    return result


def _trials_at(planner: Planner, request: Request, *points: grids.Point) -> list[Trial]:
    """Returns each trial of some points once, and refuses those that could not be ranked fairly."""
    trials = list(dict.fromkeys(trial for point in points for trial in planner.trials_at(point)))
    chooses = request.compared or request.budget or request.prune
    if chooses and not all(len(trial.task.rows("validation")) for trial in trials):
        raise InputError(
            "A sweep ranks trials on validation windows, and has none.\n"
            "Set --validation_size above 0, or give only one setting."
        )
    if request.prune and grids.has_several_folds(trials):
        raise InputError(
            "--prune judges a setting on its first fold, whose validation people are the other folds' test people. "
            "That would flatter the pooled score.\n"
            "Leave out --prune, or prune on one split and cross-validate the winner."
        )
    return trials


def _record(planner: Planner, request: Request, simulated: bool) -> None:
    folder, config = planner.folder, planner.config
    inputs = (
        {} if request.varied_reading else {"data": planner.windows_of(config).fingerprint}
    ) | planner.inputs
    with locked(folder, wait=True):
        _check_workdir(folder, config, request, inputs)
        workdirs.record(
            folder, "sweep", config, inputs, planner.flags, simulated=simulated, **request.described()
        )


def _refit(planner: TrainingPlanner, best: Trial, tracker: tracking.Tracking) -> Trial:
    refit = planner.refit_of(best, outcomes.outcome(planner.folder, best)[1].get("best_epoch"))
    if outcomes.outcome(planner.folder, refit)[0] != "done":
        log.info("Refitting the best settings on the training and validation subjects.")
        tracker.follow(refit.task.workdir)
        with refit.task.claim():
            refit.task.score_and_report(execute(refit.task.plans()))
    tracker.end(refit.task.workdir, "done")
    return refit


def _check_workdir(folder: Path, config: Config, request: Request, inputs: dict[str, str]) -> None:
    """Refuses changed settings, but for those that vary now or did the last time, and a larger `epochs`."""
    stored = migrate.read_config(folder)
    # Where either leaves `epochs` to the model, each trial's own folder has the number to compare.
    by_model = [] if config.epochs and stored.get("epochs") else ["epochs"]
    free = [*request.axes, *stored.get("grid", {}), *stored.get("search", {}), *by_model, "refit"]
    workdirs.check(folder, "sweep", config, inputs, free=free)
    steered_by = stored.get("rank_by", "accuracy")
    if steered_by != request.measure and (folder / JOURNAL).exists():
        raise InputError(
            f"{folder} was searched or pruned by {steered_by}, which chose its trials, "
            f"so it cannot be ranked by {request.measure}.\n"
            f"Pass --rank_by={steered_by}, or use a new --workdir."
        )
    drawn, drawing = set(stored.get("search", {})), set(request.space if request.budget else {})
    if stored and drawn != drawing:
        was, now = (
            f"a search of {', '.join(sorted(names))}" if names else "a grid" for names in (drawn, drawing)
        )
        raise InputError(
            f"{folder} holds {was}, not {now}.\n"
            "A search's ranges may change, but not what it draws. Use a new --workdir."
        )


def _head(trials: Sequence[Trial]) -> dict[str, Any]:
    tasks = [trial.task for trial in trials]
    windows = max((task.windows for task in tasks), key=lambda windows: windows.schema.simulated)
    head = outputs.result_head("sweep", ", ".join(dict.fromkeys(task.model for task in tasks)), windows)
    return head | {"dataset": ", ".join(dict.fromkeys(dataset_of(task.windows) for task in tasks))}
