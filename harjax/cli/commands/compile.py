"""`harjax compile`."""

import dataclasses
import re
from typing import Literal

from datasets_builders.options import setting
from datasets_builders.reading.names import counted
from harjax.config import Config
from harjax.errors import InputError
from harjax.storage.remote.paths import as_path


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


def run(flags: Build, config: Config) -> int:
    if config.multihost or config.coordinator:
        raise InputError("compile joins no hosts. Give the chips of all of them as --devices.")

    from harjax.hardware import targets
    from harjax.storage.files import remove, write_bytes
    from harjax.storage.own_files import TEXT_MARK, is_own, refuse_to_replace
    from harjax.sweeps import grid
    from harjax.sweeps.programs import programs_of
    from harjax.training.cross_compilation import build

    folder, devices = as_path(flags.workdir), targets.devices(flags.target, config.devices or 1)
    programs = programs_of(config, grid.parse(flags.grid))
    paths = [folder / f"step{index + 1 if flags.grid else ''}.hlo.txt" for index in range(len(programs))]
    refuse_to_replace(paths, overwrite=True, flag="--workdir")
    if flags.grid:
        print(f"The grid needs {counted(len(programs), 'program')}.")
    status = 0
    for path, (program, windows, configs) in zip(paths, programs, strict=True):
        network, trials = program.architecture.settings, len(configs)
        step = build(
            configs[0],
            program.architecture.schema,
            windows or program.batch_size,
            flags.target,
            devices,
            (program, trials),
        )
        write_bytes(path, (TEXT_MARK + step.text).encode())
        title = network.model
        if flags.grid and network.layers:
            title += f" of {'up to ' if program.padded else ''}{network.layers} x {network.units}"
        if flags.grid:
            title += f", {counted(trials, 'trial')} in stacks of {step.stack_size},"
        data = _size(step.data_bytes) if windows else "an unknown amount"
        kernels, in_loops = step.launches
        print(
            f"{title} on {step.chips} x {flags.target}: it {'fits' if step.fits else 'does not fit'}.\n"
            f"Memory a chip: {_size(step.step_bytes)} for the step and {data} for the data, "
            f"of {_size(step.usable_bytes)}.\n"
            f"Kernels a step: {kernels:,}, {in_loops:,} of them in loops. The recurrences run by {step.kernel}.\n"
            f"Wrote {path}"
        )
        status |= not step.fits
    for path in folder.glob("step*"):  # What an earlier grid left.
        if re.fullmatch(r"step\d*\.hlo\.txt", path.name) and path not in paths and is_own(path):
            remove(path)
    return status


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
