"""`harjax evaluate`."""

import harjax
from harjax.cli.commands.finetune import Origin
from harjax.cli.commands.train import Destination
from harjax.cli.summaries import print_scores, score_line
from harjax.config.prediction import EvaluateConfig

EXAMPLE = "--checkpoint=runs/a --dataset=hapt --subjects=2,4 --workdir=runs/d"
FLAGS = (Origin, Destination, EvaluateConfig)


def run(origin: Origin, destination: Destination, config: EvaluateConfig) -> None:
    result = harjax.evaluate(origin.checkpoint, config, destination.workdir, model=origin.model)
    if result["unseen"] and result["unseen"] != result["test"]:
        print(score_line("Unseen subjects only", result["unseen"], result))
    print_scores(result, destination.workdir)
