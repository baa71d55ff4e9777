"""`harjax compile`."""

import dataclasses
import re
from typing import Any, Literal

from datasets_builders.options import setting
from datasets_builders.reading.names import counted
from harjax.buckets.paths import as_path
from harjax.config import Config
from harjax.config.recipes import recipe_of
from harjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Build:
    target: Literal["t4", "l4", "a100", "h100", "b200", "tpu-v5e", "tpu-v6e"] = setting(
        "h100", "The chip; --devices says how many.", required=True
    )
    workdir: str = setting("", "The folder for step.hlo.txt.", required=True)
    grid: tuple[str, ...] = setting(
        (), "As for a sweep: builds each program that it needs, as step1.hlo.txt and so on.", repeated=True
    )


EXAMPLE = "--dataset=uci_har --model=blstm --units=100 --target=h100 --workdir=runs/e"
FLAGS = (Build, Config)


def run(build: Build, config: Config) -> int:
    if config.multihost or config.coordinator:
        raise InputError("compile joins no hosts. Give the chips of all of them as --devices.")
    if not build.grid and "epochs" not in recipe_of(config.resolved().model):
        raise InputError(f"{config.model} is no network, and has no step to compile. Choose another --model.")

    from harjax.hardware import targets
    from harjax.storage.files import remove, write_bytes
    from harjax.storage.own_files import TEXT_MARK, is_own, refuse_to_replace
    from harjax.sweeps import grid
    from harjax.sweeps.programs import programs_of
    from harjax.training import cross_compilation

    folder, devices = as_path(build.workdir), targets.devices(build.target, config.devices or 1)
    if not (needed := programs_of(config, grid.parse(build.grid))):
        raise InputError("The grid has no network, and so no step to compile. Choose another --model.")
    names = (
        [f"step{number}.hlo.txt" for number in range(1, len(needed) + 1)] if build.grid else ["step.hlo.txt"]
    )
    refuse_to_replace([folder / name for name in names], overwrite=True, flag="--workdir")
    if build.grid:
        trials = sum(len(own.configs) for own in needed)
        programs = counted(len(needed), "program")
        print(f"The {trials} trials need {programs}." if trials > 1 else f"The one trial needs {programs}.")
    fitting = []
    for name, (program, windows, configs) in zip(names, needed, strict=True):
        schema, count = program.architecture.schema, windows or program.batch_size
        built = cross_compilation.build(
            configs[0], schema, count, build.target, devices, (program, len(configs))
        )
        write_bytes(folder / name, (TEXT_MARK + built.text).encode())
        stacks = f", {len(configs)} trials in stacks of {built.stack_size}," if len(configs) > 1 else ""
        sizes = program.architecture.settings
        shape = (
            f" of {'up to ' * program.padded}{sizes.layers} x {sizes.units}"
            if build.grid and sizes.layers
            else ""
        )
        verdict = "fits" if built.fits else "does not fit"
        print(f"{sizes.model}{shape}{stacks} on {built.chips} x {build.target}: it {verdict}.")
        _print_details(built, has_data=bool(windows))
        print(f"Wrote {folder / name}")
        fitting.append(built.fits)
    for earlier in folder.glob("step*.hlo.txt"):
        if re.fullmatch(r"step\d*\.hlo\.txt", earlier.name) and earlier.name not in names and is_own(earlier):
            remove(earlier)
    return 0 if all(fitting) else 1


def _print_details(built: Any, has_data: bool) -> None:
    step, data, usable = map(_size, (built.step_bytes, built.data_bytes, built.usable_bytes))
    held = (
        f" and {data} for the data, of {usable}."
        if has_data
        else f", of {usable}. The data is not at hand to count."
    )
    in_loops = f", {built.launches.in_loops:,} of them in loops" if built.launches.in_loops else ""
    print(f"Memory a chip: {step} for the step{held}")
    print(f"Kernels a step: {built.launches.kernels:,}{in_loops}. The recurrences run by {built.kernel}.")


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
