"""`harjax compile`."""

import dataclasses
from typing import Literal

from datasets_builders.options import setting
from harjax.buckets.paths import as_path
from harjax.config import Config
from harjax.config.recipes import recipe_of
from harjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Build:
    target: Literal["a100", "h100", "tpu-v5e", "tpu-v6e"] = setting(
        "h100", "The chip; --devices says how many.", required=True
    )
    workdir: str = setting("", "The folder for step.hlo.txt.", required=True)


EXAMPLE = "--dataset=uci_har --model=blstm --units=100 --target=h100 --workdir=runs/e"
FLAGS = (Build, Config)


def run(build: Build, config: Config) -> int:
    folder, config = as_path(build.workdir), config.resolved()
    if "epochs" not in recipe_of(config.model):
        raise InputError(f"{config.model} is no network, and has no step to compile. Choose another --model.")
    if config.multihost or config.coordinator:
        raise InputError("compile joins no hosts. Give the chips of all of them as --devices.")
    config.check_for(config.model)

    from harjax.data.offline import schema_and_size
    from harjax.hardware import targets
    from harjax.storage.files import write_bytes
    from harjax.training import cross_compilation

    devices = targets.devices(build.target, config.devices or 1)
    schema, windows = schema_and_size(config)
    built = cross_compilation.build(config, schema, windows or config.batch_size, build.target, devices)
    write_bytes(path := folder / "step.hlo.txt", built.text.encode())

    step, data, usable = map(_size, (built.step_bytes, built.data_bytes, built.usable_bytes))
    held = (
        f" and {data} for the data, of {usable}."
        if windows
        else f", of {usable}. The data is not at hand to count."
    )
    in_loops = f", {built.launches.in_loops:,} of them in loops" if built.launches.in_loops else ""
    print(f"{config.model} on {built.chips} x {build.target}: it {'fits' if built.fits else 'does not fit'}.")
    print(f"Memory a chip: {step} for the step{held}")
    print(f"Kernels a step: {built.launches.kernels:,}{in_loops}. The recurrences run by {built.kernel}.")
    print(f"Wrote {path}")
    return 0 if built.fits else 1


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
