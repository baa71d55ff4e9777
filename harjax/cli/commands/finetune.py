"""`harjax finetune`."""

import dataclasses

import harjax
from datasets_builders.options import setting
from harjax.cli.commands.train import Destination
from harjax.cli.summaries import caveats, score_line
from harjax.config.finetuning import FinetuneConfig
from harjax.storage.remote.paths import as_path


@dataclasses.dataclass(frozen=True)
class Origin:
    checkpoint: str = setting(
        "", "The workdir of a run, a sweep or a fine-tuning, or `pretrained`.", required=True
    )
    model: str | None = setting(None, "The file of the network, if it is your own. Nothing else is ever run.")


EXAMPLE = "--checkpoint=runs/a --dataset=recordings --source=new_people/ --shots=5 --workdir=runs/c"
FLAGS = (Origin, Destination, FinetuneConfig)


def run(origin: Origin, destination: Destination, config: FinetuneConfig) -> None:
    result = harjax.finetune(origin.checkpoint, config, destination.workdir, model=origin.model)
    if result.get("validation"):
        print(score_line("Validation".ljust(25), result["validation"], result))
    for group in ("new_subjects", "other_recordings", "old_subjects"):
        for stage, score in result[group].items():
            if score:
                title = f"{group}, {stage}".replace("_", " ").capitalize()
                print(score_line(title.ljust(25), score, result))
    if "by_name" in result["new_subjects"]:
        print("The scores by name are those of predict, evaluate and export with --person.")
    from harjax.results.changes import describe_choices

    print(*describe_choices(result["choices"]), sep="\n")
    print(f"Report: {as_path(destination.workdir) / 'report.html'}")
    print(f"Verdict{caveats(result)}: {result['verdict']['text']}")
