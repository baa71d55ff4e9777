"""`--dry_run`: the trials, their groups, and where they would run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harjax.sweeps import outcomes
from harjax.sweeps.dispatch import in_order
from harjax.sweeps.grid import Trial
from harjax.sweeps.schedule import Group, Job, Schedule
from harjax.sweeps.search import Search
from harjax.training import sizing


def rehearse(
    workdir: Path, trials: Sequence[Trial], search: Search, schedule: Schedule, axes: Sequence[str]
) -> dict[str, Any]:
    """Returns the `groups`, the `placement` of their stacks in order, and how many trials are `undrawn`."""
    schedule.register(trials := [*trials, *search.foreseeable_trials()])
    for trial in in_order(trials, search.pruning):
        if outcomes.is_due(workdir, trial, search.pruning):
            schedule.enqueue(trial)
    jobs = schedule.rehearse()

    def describe_trial(trial: Trial) -> dict[str, Any]:
        status = outcomes.outcome(workdir, trial)[0]
        return {"trial": trial.folder.as_posix(), "status": status, "settings": trial.point(axes)}

    def describe_group(group: Group) -> dict[str, Any]:
        program, size, padded_to = group.program, 1, None
        if program:
            size = sizing.stack_size(
                program, len(group.trials), schedule.devices, schedule.memory_bytes, schedule.stack_size
            )
        if program and program.padded:  # Cores take such trials one by one.
            size = max((slot.size for slot in group.slots), default=size)
            padded_to = {name: getattr(program.architecture.settings, name) for name in ("layers", "units")}
        trials = [describe_trial(trial) for trial in group.trials]
        return {"stack_size": size, "padded_to": padded_to, "compiled": bool(program), "trials": trials}

    def describe_job(job: Job) -> dict[str, Any]:
        return {
            "devices": [f"{device.platform}:{device.id}" for device in job.slot.devices],
            "split_batch": len(job.slot.placement.devices) > 1 and not job.slot.placement.spread,
            "trials": [describe_trial(trial) for trial in job.trials],
        }

    return {
        "groups": [describe_group(group) for group in schedule.groups.values()],
        "placement": [describe_job(job) for job in jobs],
        "undrawn": search.undrawn,
    }
