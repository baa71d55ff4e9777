"""The default model on UCI-HAR's test subjects after 1 to 5 shots, shared and per subject.

The last rows take the shots from each person's first HAPT recording and score the others, for which the
phone was put on again.
"""

import argparse
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, UCI_TEST_SUBJECTS, default_model, parser, print_row, spread


def tuned(
    arguments: argparse.Namespace, seed: int, data: harjax.Windows | None = None, **settings: Any
) -> dict[str, Any]:
    """Returns the result of one fine-tuning, with its `folder` and `parent`."""
    parent = default_model(arguments.workdir, arguments.uci_har, seed)
    folder = (
        arguments.workdir
        / "shots"
        / "-".join([*(f"{name}={value}" for name, value in settings.items()), f"seed{seed}"])
    )
    source = {"dataset": "uci_har", "source": arguments.uci_har} if data is None else {}
    config = harjax.FinetuneConfig(
        subjects=UCI_TEST_SUBJECTS, seed=seed, split_seed=seed, **source | settings
    )
    return harjax.finetune(parent, config, folder, data=data) | {"folder": folder, "parent": parent}


def report(title: str, results: Sequence[dict[str, Any]]) -> None:
    before, after = (
        [1 - r["new_subjects"][stage]["accuracy"] for r in results] for stage in ("before", "after")
    )
    change = statistics.fmean(
        r["old_subjects"]["after"]["accuracy"] - r["old_subjects"]["before"]["accuracy"] for r in results
    )
    print_row(
        [title, spread(before), spread(after), f"{1 - sum(after) / sum(before):.0%}", f"{100 * change:+.1f}"]
    )


def another_recording(arguments: argparse.Namespace, **settings: Any) -> list[dict[str, Any]]:
    windows = harjax.load_dataset(harjax.Config(dataset="hapt", source=arguments.hapt))
    files = np.array(
        [name.partition("#")[0] for name in windows.recording]
    )  # Each is cut wherever the activity changes.
    firsts = files[np.unique(windows.subject, return_index=True)[1]]
    first, later = (harjax.select(windows, np.isin(files, firsts, invert=other)) for other in (False, True))
    check, results = harjax.EvaluateConfig(dataset="hapt", subjects=UCI_TEST_SUBJECTS), []
    for seed in SEEDS:
        result = tuned(arguments, seed, first, dataset="hapt", shots=5, **settings)
        scores = {
            stage: harjax.evaluate(result[model], check, f"{result['folder']}-{stage}", data=later)["test"]
            for stage, model in (("before", "parent"), ("after", "folder"))
        }
        results.append(result | {"new_subjects": scores})
    return results


def main() -> None:
    arguments = parser(__doc__, "uci_har", "hapt").parse_args()
    print_row(
        ["Update", "Error before, %", "Error after, %", "Error cut", "Earlier subjects, points"], header=True
    )
    for per_subject, kind in ((False, "shared"), (True, "per subject")):
        for shots in range(5, 0, -1):
            report(
                f"{kind}, `--shots={shots}`",
                [tuned(arguments, s, shots=shots, per_subject=per_subject) for s in SEEDS],
            )
        if not per_subject:
            report("shared, `--shots=5 --pose=0`", [tuned(arguments, s, shots=5, pose=0) for s in SEEDS])
            report("another recording, `--shots=5`", another_recording(arguments))
            report("another recording, `--shots=5 --pose=0`", another_recording(arguments, pose=0))


if __name__ == "__main__":
    main()
