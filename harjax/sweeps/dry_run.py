"""`--dry_run`: the trials, their groups, and where they would run."""

from collections.abc import Sequence
from typing import Any

from harjax.sweeps import outcomes
from harjax.sweeps.grid import Trial
from harjax.sweeps.groups import Group, Groups
from harjax.sweeps.schedule import Job, Schedule
from harjax.sweeps.search import Search
from harjax.sweeps.work import Work
from harjax.training import sizing


def plan(
    work: Work, trials: Sequence[Trial], search: Search, schedule: Schedule, axes: Sequence[str]
) -> dict[str, Any]:
    """Returns the `groups`, the `placement` of their stacks in order, and how many trials are `undrawn`."""
    workdir, groups = work.folder, Groups(work)
    for trial in [*trials, *search.foreseeable_trials()]:
        group = groups.add(trial)
        if group.program and outcomes.is_due(workdir, trial, search.pruning):
            schedule.add(group, trial)
    if len(listed := list(groups)) == 1 and not search.steers:
        schedule.size_for_all_of(listed[0])

    def describe_trial(trial: Trial) -> dict[str, Any]:
        status = outcomes.outcome(workdir, trial)[0]
        return {"trial": trial.folder.as_posix(), "status": status, "settings": trial.point(axes)}

    def describe_group(group: Group) -> dict[str, Any]:
        limits = schedule.devices, schedule.memory_bytes, schedule.stack_size
        return {
            "stack_size": sizing.stack_size(group.program, len(group.trials), *limits)
            if group.program
            else 1,
            "compiled": group.program is not None,
            "trials": [describe_trial(trial) for trial in group.trials],
        }

    def describe_job(job: Job) -> dict[str, Any]:
        return {
            "devices": [f"{device.platform}:{device.id}" for device in job.devices],
            "split_batch": len(job.devices) > 1 and not job.slot.placement.spread,
            "trials": [describe_trial(trial) for trial in job.trials],
        }

    return {
        "groups": [describe_group(group) for group in groups],
        "placement": [describe_job(job) for job in schedule.rehearse()],
        "undrawn": search.undrawn,
    }
