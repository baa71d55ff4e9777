"""`harjax export`."""

import dataclasses

import harjax
from datasets_builders.options import setting
from harjax.cli.commands.finetune import Origin
from harjax.config.prediction import Wearer


@dataclasses.dataclass(frozen=True)
class Output:
    output: str = setting(
        "model.stablehlo",
        "The file to write. Its suffix names the format: .onnx, or .stablehlo, which gets a JSON beside it.",
    )
    overwrite: bool = setting(False, "Replace an earlier export of harjax. No other file is ever replaced.")


EXAMPLE = "--checkpoint=runs/a --output=model.onnx"
FLAGS = (Origin, Output, Wearer)


def run(origin: Origin, output: Output, wearer: Wearer) -> None:
    description = harjax.export(
        origin.checkpoint, output.output, overwrite=output.overwrite, model=origin.model, person=wearer.person
    )
    if description.suffix != ".json":
        print(f"Wrote {output.output}")
        return
    print(f"Wrote {output.output} and {description}")
    print("JAX promises to load an export for only six months. Keep the checkpoint, to export it again.")
