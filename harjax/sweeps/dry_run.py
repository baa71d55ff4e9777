"""`--dry_run`: the trials, their groups, and where they would run."""

from collections.abc import Sequence
from typing import Any

from harjax.sweeps import outcomes
from harjax.sweeps.grid import Trial
from harjax.sweeps.groups import Group, Groups, in_order
from harjax.sweeps.schedule import Job, Schedule
from harjax.sweeps.search import Search
from harjax.sweeps.work import Work
from harjax.training import sizing
from harjax.training.program import Program


def plan(
    work: Work,
    groups: Groups,
    trials: Sequence[Trial],
    search: Search,
    schedule: Schedule,
    axes: Sequence[str],
) -> dict[str, Any]:
    """Returns the `groups`, the `placement` of their stacks in order, and how many trials are `undrawn`."""
    workdir = work.folder
    listed = {trial: groups.add(trial) for trial in [*trials, *search.foreseeable_trials()]}
    for trial, group in in_order(listed, search.pruning):
        if group.program and outcomes.is_due(workdir, trial, search.pruning):
            schedule.add(group, trial)
    if len(every := list(groups)) == 1 and not search.steers:
        schedule.size_for_all_of(every[0])
    jobs = schedule.rehearse()

    def describe_trial(trial: Trial) -> dict[str, Any]:
        status = outcomes.outcome(workdir, trial)[0]
        return {"trial": trial.folder.as_posix(), "status": status, "settings": trial.point(axes)}

    def describe_group(group: Group) -> dict[str, Any]:
        limits = schedule.devices, schedule.memory_bytes, schedule.stack_size
        size = sizing.stack_size(group.program, len(group.trials), *limits) if group.program else 1
        if group.program and group.program.padded:  # Cores take such trials one by one.
            size = max((job.slot.size for job in jobs if job.group is group), default=size)
        return {
            "stack_size": size,
            "padded_to": padded_to(group.program),
            "compiled": group.program is not None,
            "trials": [describe_trial(trial) for trial in group.trials],
        }

    def describe_job(job: Job) -> dict[str, Any]:
        return {
            "devices": [f"{device.platform}:{device.id}" for device in job.devices],
            "split_batch": len(job.slot.placement.devices) > 1 and not job.slot.placement.spread,
            "trials": [describe_trial(trial) for trial in job.trials],
        }

    return {
        "groups": [describe_group(group) for group in groups],
        "placement": [describe_job(job) for job in jobs],
        "undrawn": search.undrawn,
    }


def padded_to(program: Program | None) -> dict[str, int] | None:
    """Returns the sizes that a program has room for, if its trials differ in them."""
    if not (program and program.padded):
        return None
    return {name: getattr(program.architecture.settings, name) for name in ("layers", "units")}
