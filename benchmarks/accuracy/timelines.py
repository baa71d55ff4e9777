"""Timelines of new people's continuous recordings, from the default model with no flag: on HAPT and the pocket set.

The people are those whom the benchmark would score, and on whom no setting was chosen.
"""

import statistics
from pathlib import Path
from typing import Any

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, scored_people, spread

POCKET = Path(__file__).parents[2] / "experiments" / "pretrain" / "pocket.toml"


def scored(folder: Path, reading: dict[str, Any], people: tuple[str, ...], seed: int) -> dict[str, Any]:
    """Trains on everybody else, and returns the scores of these people's timelines."""
    harjax.train(harjax.Config(**reading, test_subjects=people, seed=seed), folder / "model")
    config = harjax.EvaluateConfig(**reading, subjects=people)
    return harjax.evaluate(folder / "model", config, folder / "scores")["timeline"]["unseen"]


def main() -> None:
    made = parser(__doc__, "hapt")
    made.add_argument("--pocket", required=True, help="its archive")
    arguments = made.parse_args()
    readings = {
        "hapt": {"dataset": "hapt", "source": arguments.hapt},
        "pocket": {"dataset": "recordings", "source": arguments.pocket, "study": POCKET},
    }
    print_row(
        ["Data", "Labelled", "Bouts", "Time wrong, %", "Pieces a bout", "Bout F1, %", "Edges, s"], header=True
    )
    for name, reading in readings.items():
        people = scored_people(arguments.workdir, harjax.load_dataset(harjax.Config(**reading)))
        results = [
            scored(arguments.workdir / "timelines" / f"{name}{seed}", reading, people, seed) for seed in SEEDS
        ]
        for form in results[0]:
            scores = [result[form] for result in results]
            pieces, edges = (
                statistics.fmean(s[key] for s in scores) for key in ("pieces_per_bout", "edge_error_s")
            )
            wrong, f1 = spread(1 - s["accuracy"] for s in scores), spread(s["bout_f1"] for s in scores)
            print_row([name, form, scores[0]["bouts"], wrong, f"{pieces:.2f}", f1, f"{edges:.2f}"])


if __name__ == "__main__":
    main()
