"""`harjax sweep`."""

import dataclasses
from typing import Any, Literal

import harjax
from datasets_builders.options import setting
from datasets_builders.reading.names import counted
from harjax.cli.commands.train import Destination
from harjax.cli.summaries import caveats, columns, score_line
from harjax.config import Config
from harjax.config.finetuning import FinetuneConfig
from harjax.config.settings import as_flags
from harjax.config.training import Measure

_RANKS_SHOWN = 10


@dataclasses.dataclass(frozen=True)
class Sweep(Destination):
    grid: tuple[str, ...] = setting(
        (), "A setting and its values, such as units=32,64. Repeat it.", repeated=True
    )
    search: tuple[str, ...] = setting(
        (),
        "A setting to draw: dropout=0:0.5, learning_rate=1e-4:1e-2:log, units=16:128:16 or pooling=mean,last. "
        "Repeat it.",
        repeated=True,
    )
    trials: int | None = setting(
        None,
        "Settings to draw with Optuna, from --search and --grid; each runs every seed and fold.",
        at_least=1,
    )
    rank_by: Literal[Measure] | None = setting(None, "What ranks and prunes; else as --select, or accuracy.")
    checkpoint: str | None = setting(
        None, "Have every trial continue this one. The flags of `finetune` then replace those of `train`."
    )
    prune: bool = setting(
        False, "Stop the settings that fall behind on validation. Without it, they continue."
    )
    shard: str = setting(
        "0/1", "For a job array: auto takes the next free trial, and i/n every nth from the ith."
    )
    stack_size: int | None = setting(
        None, "Most trials in one stack; else enough to fill its devices.", at_least=1
    )
    dry_run: bool = setting(
        False, "List the trials, their compile groups and their devices, and train nothing."
    )


@dataclasses.dataclass(frozen=True)
class SweepOfUpdates(Sweep):
    model: str | None = setting(None, "The file of the checkpoint's network, if it is your own.")


EXAMPLE = "--dataset=uci_har --model=blstm --grid=layers=1,2 --grid=units=32,64 --workdir=runs/b"
FLAGS = (Sweep, Config)
FLAGS_WITH = {"checkpoint": (SweepOfUpdates, FinetuneConfig)}


def run(sweep: Sweep, config: Config | FinetuneConfig) -> int:
    from harjax.sweeps import grid, space

    axes = {"grid": grid.parse(sweep.grid), "search": space.parse(sweep.search)}
    result = harjax.sweep(config, **vars(sweep) | axes)
    if sweep.dry_run:
        _print_plan(result)
        return 0
    counts, folds = result["trials"], result.get("folds")
    print(f"Trials: {', '.join(f'{count} {status}' for status, count in counts.items())}{caveats(result)}")
    if len(result["ranking"]) > 1:
        print(result["ranked_on"])
    if len(result["ranking"]) > 1 or not folds:
        _print_ranking(result)
    if folds:
        _print_folds(result, folds)
    if best := result["best_trial"]:
        title = "One fold's model" if "folds" in result else "Best"
        print(f"{title}: {sweep.workdir}/{best}")
    if refit := result["refit"]:
        print(f"Refit: {sweep.workdir}/{refit['folder']}")
        if refit["test"]:
            print(score_line("Test of the refit", refit["test"], result))
    print(f"Report: {sweep.workdir}/report.html")
    return 1 if counts["failed"] and not counts["done"] else 0


def _print_ranking(result: dict[str, Any]) -> None:
    for entry in result["ranking"][:_RANKS_SHOWN]:
        if entry["done"]:
            line = ""
            for part in ("validation", "test"):
                key = f"{part}_{result['rank_by']}"
                line += f"  {part} {_spread(entry[key], entry[f'{key}_std'])}{caveats(result, entry[part])}"
            print(f"{line}  {as_flags(entry['settings'])}".rstrip())
    if (comparison := result["comparison"]) and comparison["rivals"]:
        print(comparison["verdict"])


def _print_folds(result: dict[str, Any], folds: dict[str, Any]) -> None:
    test = result["test"]
    print(score_line(f"Test, pooled over {len(folds['each'])} folds", test, result))
    for key, title in (("over_folds", "folds"), ("over_people", f"{len(test['per_subject'])} people")):
        accuracy, macro_f1 = (_spread(**folds[key][name]) for name in ("accuracy", "macro_f1"))
        print(f"  Mean over {title}: accuracy {accuracy}, macro F1 {macro_f1}")
    for pooled in folds["rounds"]:
        if flags := as_flags(pooled["settings"]):
            print(score_line(f"  Pooled with {flags}", pooled, result))


def _spread(mean: float | None, std: float | None) -> str:
    return "none" if mean is None else f"{mean:.2%}" + ("" if std is None else f" ± {100 * std:.2f}")


def _print_plan(plan: dict[str, Any]) -> None:
    groups = plan["groups"]
    for number, group in enumerate(groups, 1):
        how = (
            f"one program, stacks of up to {group['stack_size']}"
            if group["compiled"]
            else "nothing to compile"
        )
        padding = f", padded to {as_flags(group['padded_to'])}" if group["padded_to"] else ""
        print(f"Group {number}: {counted(len(group['trials']), 'trial')}, {how}{padding}")
        for trial in group["trials"]:
            print(f"  {trial['trial']}  {trial['status']:<8} {as_flags(trial['settings'])}")
    trials = sum(len(group["trials"]) for group in groups)
    print(f"{counted(trials, 'trial')} in {counted(len(groups), 'group')}")
    table = []
    for job in plan["placement"]:
        place = " ".join(job["devices"]) + ", batch split" * job["split_batch"]
        for trial in job["trials"]:
            table.append((f"  {place}", trial["trial"], as_flags(trial["settings"])))
            place = "  stacked"
    if table:
        print(f"Placement, in the order of starting if each takes as long as estimated:\n{columns(table)}")
    if plan["undrawn"]:
        print(f"The search will draw {plan['undrawn']} more trials, as scores come in.")
