"""`harjax train`."""

import dataclasses

import harjax
from datasets_builders.options import setting
from harjax.cli.summaries import print_scores
from harjax.config import Config
from harjax.storage.remote.paths import as_path


@dataclasses.dataclass(frozen=True)
class Destination:
    workdir: str = setting(
        "",
        "The folder for results and checkpoints, on a disk or in gs:// or s3://; the same one resumes.",
        required=True,
    )


EXAMPLE = "--dataset=uci_har --model=blstm --units=100 --workdir=runs/a"
FLAGS = (Destination, Config)


def run(destination: Destination, config: Config) -> None:
    # Else the model may be an earlier default, or the checkpoint's.
    if not (as_path(destination.workdir).exists() or config.init):
        config.resolved()  # Refuses a setting that the model does not use, before JAX loads.
    result = harjax.train(config, destination.workdir)
    from harjax.hardware import hosts

    if hosts.is_writer():
        print_scores(result, destination.workdir)
