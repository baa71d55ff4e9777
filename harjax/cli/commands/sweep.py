"""`harjax sweep`."""

import dataclasses
from typing import Any

import harjax
from datasets_builders.options import setting
from harjax.cli.commands.train import Destination
from harjax.cli.summaries import caveats, score_line
from harjax.config import Config, settings

_RANKS_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class Sweep(Destination):
    grid: tuple[str, ...] = setting(
        (), "A setting and its values, such as units=32,64. Repeat it.", repeated=True
    )
    shard: str = setting("0/1", "i/n runs every nth trial from the ith, for a job array.")
    stack_size: int | None = setting(
        None, "Most trials at once; else enough to fill the devices.", at_least=1
    )
    dry_run: bool = setting(False, "List the trials and compile groups, and train nothing.")


FLAGS = (Sweep, Config)


def run(sweep: Sweep, config: Config) -> int:
    from harjax.sweeps.grid import parse

    result = harjax.sweep(
        config,
        parse(sweep.grid),
        sweep.workdir,
        shard=sweep.shard,
        stack_size=sweep.stack_size,
        dry_run=sweep.dry_run,
    )
    if sweep.dry_run:
        _print_plan(result["groups"])
        return 0
    counts = result["trials"]
    print(f"Trials: {', '.join(f'{count} {status}' for status, count in counts.items())}{caveats(result)}")
    for entry in result["ranking"][:_RANKS_SHOWN]:
        if entry["done"]:
            scores = "  ".join(f"{part} {_spread(entry, part)}" for part in ("validation", "test"))
            print(f"  {scores}  {_flags(entry['settings'])}")
    if result["best_trial"]:
        print(f"Best: {sweep.workdir}/{result['best_trial']}")
    if refit := result["refit"]:
        print(f"Refit: {sweep.workdir}/{refit['folder']}")
        if refit["test"]:
            print(score_line("Test of the refit", refit["test"], result))
    print(f"Report: {sweep.workdir}/report.html")
    return 1 if counts["failed"] and not counts["done"] else 0


def _spread(entry: dict[str, Any], part: str) -> str:
    mean, deviation = entry[f"{part}_accuracy"], entry[f"{part}_accuracy_std"]
    return (
        "none" if mean is None else f"{mean:.2%}" + ("" if deviation is None else f" ± {100 * deviation:.2f}")
    )


def _flags(point: dict[str, Any]) -> str:
    return " ".join(
        f"--{name}={settings.as_text(value)}" for name, value in point.items() if value is not None
    )


def _print_plan(groups: list[dict[str, Any]]) -> None:
    for number, group in enumerate(groups, 1):
        how = (
            f"one compilation, stacks of {group['stack_size']}" if group["compiled"] else "nothing to compile"
        )
        print(f"Group {number}: {len(group['trials'])} trials, {how}")
        for trial in group["trials"]:
            print(f"  {trial['trial']}  {trial['status']:<8} {_flags(trial['settings'])}")
    print(f"{sum(len(group['trials']) for group in groups)} trials in {len(groups)} groups")
