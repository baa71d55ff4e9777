"""The default model on UCI-HAR's test subjects after 1 to 5 shots, shared and per subject."""

import statistics

import harjax
from benchmarks.accuracy.common import SEEDS, UCI_TEST_SUBJECTS, default_model, parser, print_row, spread


def main() -> None:
    arguments = parser(__doc__, "uci_har").parse_args()
    parents = [default_model(arguments.workdir, arguments.uci_har, seed) for seed in SEEDS]
    print_row(
        ["Shots", "Model", "Error before, %", "Error after, %", "Error cut", "Earlier subjects, points"],
        header=True,
    )
    for per_subject, kind in ((False, "shared"), (True, "per subject")):
        for shots in range(1, 6):
            results = [
                harjax.finetune(
                    parent,
                    harjax.FinetuneConfig(
                        dataset="uci_har",
                        source=arguments.uci_har,
                        subjects=UCI_TEST_SUBJECTS,
                        shots=shots,
                        per_subject=per_subject,
                        seed=seed,
                        split_seed=seed,
                    ),
                    arguments.workdir / f"shots{shots}-{kind.replace(' ', '-')}-seed{seed}",
                )
                for seed, parent in zip(SEEDS, parents, strict=True)
            ]
            before, after = (
                [1 - r["new_subjects"][stage]["accuracy"] for r in results] for stage in ("before", "after")
            )
            change = statistics.fmean(
                r["old_subjects"]["after"]["accuracy"] - r["old_subjects"]["before"]["accuracy"]
                for r in results
            )
            print_row(
                [
                    shots,
                    kind,
                    spread(before),
                    spread(after),
                    f"{1 - sum(after) / sum(before):.0%}",
                    f"{100 * change:+.1f}",
                ]
            )


if __name__ == "__main__":
    main()
