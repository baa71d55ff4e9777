"""`harjax sweep`: runs a grid's trials in stacks, and survives what happens to any of them."""

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from datasets_builders.schema import Windows
from harjax.config import Config, settings
from harjax.config.data import DataSettings
from harjax.data.loading import named_for, windows_for
from harjax.data.splits import split_windows
from harjax.errors import InputError
from harjax.hardware import machine, memory
from harjax.hardware.devices import Placement
from harjax.results import outputs
from harjax.storage import workdir as workdirs
from harjax.storage.files import read_json, write_json
from harjax.storage.locks import locked
from harjax.sweeps import grid as grids
from harjax.sweeps import groups, summary
from harjax.sweeps.grid import Trial
from harjax.training import preflight, sizing
from harjax.training.loader import DataLoader
from harjax.training.run import Run, train_together
from harjax.training.scoring import fit_estimator, score_runs
from harjax.training.step import Program
from harjax.training.train import train

log = logging.getLogger(__name__)


def sweep(
    config: Config,
    grid: Mapping[str, Iterable[Any]],
    workdir: str | os.PathLike,
    *,
    data: Windows | None = None,
    shard: str = "0/1",
    stack_size: int | None = None,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Trains every combination of the grid's values, on every fold, and ranks them on validation.

    Args:
        config: The settings that the trials share.
        grid: Values to try, by setting, such as `{"layers": [1, 2], "seed": range(3)}`.
        workdir: The sweep's folder. Trials that it already holds are not run again.
        data: Windows to use in place of `config.dataset`.
        shard: `i/n` runs every nth trial from the ith, counted from 0.
        stack_size: The most trials to run at once; by default enough to fill the devices.
        dry_run: Only plan. Returns `groups`, each with its `stack_size` and `trials`.

    Returns:
        The content of result.json.
    """
    grid, folder = grids.checked(grid), Path(workdir)
    config = workdirs.with_own_defaults(folder, named_for(config, data))
    index, count = grids.parse_shard(shard)
    if config.multihost or config.coordinator:
        raise InputError("A sweep's processes do not talk. Give each host its own --shard=i/n instead.")
    if data is not None and (reading := set(grid) & set(settings.declared(DataSettings))):
        raise InputError(f"The grid cannot vary {min(reading)} when data= is given.")
    devices = machine.start(config)
    _check_workdir(folder, config, grid, {})
    load = functools.cache(lambda source: windows_for(source, data))

    def windows_of(trial: Config) -> Windows:
        return load(settings.project(trial, DataSettings))

    trials = grids.expand(config, grid, windows_of, workdirs.defaults_of(folder))
    for trial in trials:
        preflight.checked_split(trial.config, windows_of(trial.config), for_ranking=True)
    runner = _Runner(folder, devices, memory.available_bytes(config), stack_size)
    planned = groups.group(trials[index::count], windows_of)
    if dry_run:
        return {"groups": [runner.describe(group, [*grid, "fold"]) for group in planned]}
    head = _head(trials, [windows_of(trial.config) for trial in trials])
    inputs = (
        {}
        if set(grid) & set(settings.declared(DataSettings))
        else {"data": planned[0].windows.fingerprint}
        if planned
        else {}
    )
    with locked(folder, wait=True):
        _check_workdir(folder, config, grid, inputs)
        workdirs.record(folder, "sweep", config, inputs, simulated=head["simulated"], grid=grid)
    for trial in trials:
        workdirs.check(folder / trial.folder, "train", trial.config, {})
    try:
        for group in planned:
            runner.run(group)
    finally:
        with locked(folder, wait=True):
            result = summary.write(folder, config, grid, trials, head)
    if not config.refit or result["trials"]["pending"] or not result["best_trial"]:
        return result
    best = next(trial for trial in trials if trial.folder.as_posix() == result["best_trial"])
    refit = grids.refit_of(best, summary.outcome(folder, best)[1].get("best_epoch"), windows_of(best.config))
    with locked(folder, wait=True):
        if summary.outcome(folder, refit)[0] != "done":
            log.info("Refitting the best settings on the training and validation subjects.")
            train(refit.config, folder / refit.folder, data=windows_of(best.config))
        return summary.write(folder, config, grid, trials, head, refit)


def _check_workdir(folder: Path, config: Config, grid: grids.Grid, inputs: dict[str, str]) -> None:
    """Refuses changed settings, but for those on this grid or the last, and a larger `epochs`."""
    stored = read_json(folder / "config.json") if (folder / "config.json").is_file() else {}
    earlier = stored.get("grid", {}) if isinstance(stored, dict) else {}
    # Where either leaves `epochs` to the model, each trial's own folder has the number to compare.
    by_model = (
        ["epochs"] if not config.epochs or (isinstance(stored, dict) and not stored.get("epochs")) else []
    )
    workdirs.check(folder, "sweep", config, inputs, free=[*grid, *earlier, *by_model, "refit"])


def _head(trials: Sequence[Trial], windows: Sequence[Windows]) -> dict[str, Any]:
    dataset, model = (
        ", ".join(dict.fromkeys(getattr(t.config, name) for t in trials)) for name in ("dataset", "model")
    )
    splits = {trial.config.split for trial in trials}
    return outputs.result_head(
        "sweep", dataset, model, max(windows, key=lambda own: own.schema.simulated), splits
    )


@dataclasses.dataclass
class _Runner:
    """Runs groups of trials in one process."""

    workdir: Path
    devices: list[jax.Device]
    memory_bytes: int
    asked_size: int | None

    def _size(self, group: groups.Group, trials: int) -> int:
        if group.program is None:
            return 1
        return sizing.stack_size(group.program, trials, self.devices, self.memory_bytes, self.asked_size)

    def _is_due(self, trial: Trial) -> bool:
        """Divergence would only repeat itself, but another machine may have more memory."""
        status, found = summary.outcome(self.workdir, trial)
        return status == "pending" or found.get("cause") == "memory"

    def describe(self, group: groups.Group, axes: Sequence[str]) -> dict[str, Any]:
        trials = [
            {
                "trial": t.folder.as_posix(),
                "status": summary.outcome(self.workdir, t)[0],
                "settings": t.point(axes),
            }
            for t in group.trials
        ]
        return {
            "stack_size": self._size(group, len(trials)),
            "compiled": group.program is not None,
            "trials": trials,
        }

    def run(self, group: groups.Group) -> None:
        """Runs the trials that are due, halving the stacks for as long as memory runs out."""
        waiting = [trial for trial in group.trials if self._is_due(trial)]
        if not waiting:
            return
        # Sized for the whole group, so that a resumed sweep runs the very program that it ran before.
        size = self._size(group, len(group.trials))
        scratch = self.workdir / "features"
        loader = functools.cache(
            lambda program: DataLoader(group.windows, program, self.memory_bytes, scratch)
        )
        while waiting:
            try:
                self._run_stack(group, waiting[:size], size, loader)
            except Exception as error:
                if not memory.is_out_of_memory(error):
                    raise
                if size > 1:
                    size = -(-size // 2)
                    log.info("Out of memory. Trying stacks of %d.", size)
                    continue
                self._fail(
                    waiting[0], "memory", f"Out of memory. {(str(error) or ' ').splitlines()[0]}".strip()
                )
            waiting = waiting[size:]

    def _fail(self, trial: Trial, cause: str, message: str) -> None:
        write_json(self.workdir / trial.folder / summary.FAILURE, {"cause": cause, "error": message})

    def _run_stack(
        self, group: groups.Group, trials: list[Trial], size: int, loader: Callable[[Program], DataLoader]
    ) -> None:
        windows, program = group.windows, group.program
        with contextlib.ExitStack() as held:
            for trial in trials:
                folder, inputs = self.workdir / trial.folder, {"data": windows.fingerprint}
                held.enter_context(
                    workdirs.claim(folder, "train", trial.config, inputs, simulated=windows.schema.simulated)
                )
            trials = [
                trial for trial in trials if self._is_due(trial)
            ]  # Another process may have just run one.
            if not trials:
                return
            for trial in trials:
                (self.workdir / trial.folder / summary.FAILURE).unlink(missing_ok=True)
            splits = [split_windows(windows, trial.config) for trial in trials]
            if program is None:
                result, _ = fit_estimator(
                    self.workdir / trials[0].folder, trials[0].config, windows, splits[0]
                )
                self._announce(trials[0], result)
                return
            sizing.require_memory(program, self.memory_bytes, self.devices)
            runs = [
                Run.start(self.workdir / t.folder, t.config, s, program, loader(program))
                for t, s in zip(trials, splits, strict=True)
            ]
            for run in runs:
                run.resume()
            placement = Placement.choose(
                size * len(program.architecture.columns), program.batch_size, self.devices
            )
            stack = train_together(runs, program, loader(program), placement, trials[0].config.profile)
            for trial, run, scored in zip(trials, runs, score_runs(runs, splits, stack), strict=True):
                if scored is None:
                    self._fail(trial, "diverged", run.divergence().splitlines()[0].partition(". ")[0] + ".")
                else:
                    self._announce(trial, scored)

    def _announce(self, trial: Trial, result: dict[str, Any]) -> None:
        caveats = "".join(f" ({word})" for word in outputs.caveats(result))
        log.info(
            "%s: validation accuracy %.1f%%%s", trial.folder, 100 * result["validation"]["accuracy"], caveats
        )
