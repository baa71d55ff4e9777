"""`harjax export`."""

import dataclasses

import harjax
from datasets_builders.options import setting
from harjax.cli.commands.finetune import Origin


@dataclasses.dataclass(frozen=True)
class Output:
    output: str = setting("model.stablehlo", "The file to write. A JSON of the same name goes beside it.")
    overwrite: bool = setting(False, "Replace earlier output.")


FLAGS = (Origin, Output)


def run(origin: Origin, output: Output) -> None:
    description = harjax.export(origin.checkpoint, output.output, overwrite=output.overwrite)
    print(f"Wrote {output.output} and {description}")
    print("JAX promises to load an export for only six months. Keep the checkpoint, to export it again.")
