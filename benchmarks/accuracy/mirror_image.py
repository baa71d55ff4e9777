"""The default model on a class and its mirror image, made from real recordings of the WISDM watch.

Every second stretch of twelve windows of one activity is mirrored along the watch's x axis, and becomes a class of its
own. The other classes are those done with the hands while standing.
"""

from typing import Any

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, scored_people, spread

MIRRORED, OTHERS = "dribbling", ("brushing_teeth", "catching", "clapping", "folding_clothes")
# A mirror reverses acceleration along its axis, and angular velocity about the other two.
SIGNS = np.array([-1, 1, 1, 1, -1, -1], np.float32)
STRETCH = 12


def with_mirror_image(watch: harjax.Windows) -> harjax.Windows:
    names = np.array(watch.schema.classes, object)[watch.label]
    kept = np.isin(names, [MIRRORED, *OTHERS])
    signal, names = np.asarray(watch.signal)[kept], names[kept]
    mirrored = (names == MIRRORED) & (np.arange(len(names)) // STRETCH % 2 == 1)
    signal[mirrored] *= SIGNS
    names[mirrored] = f"{MIRRORED}_mirrored"
    schema = watch.schema
    return harjax.from_arrays(
        signal, names, watch.subject[kept], rate_hz=schema.rate_hz, channels=schema.channels
    )


def main() -> None:
    arguments = parser(__doc__, "watch").parse_args()
    watch = harjax.load_dataset(harjax.Config(dataset="wisdm/2019_watch", source=arguments.watch))
    people, data = scored_people(arguments.workdir, watch), with_mirror_image(watch)
    print_row(["Flag", "Accuracy, %", "Recall of the two, %"], header=True)
    for mirroring in (None, 0.0, 0.2):
        flags: dict[str, Any] = {"test_subjects": people, "mirroring": mirroring}
        folder = arguments.workdir / "mirror_image"
        scores = [
            harjax.train(harjax.Config(**flags, seed=seed), folder / f"{mirroring}-seed{seed}", data=data)[
                "test"
            ]
            for seed in SEEDS
        ]
        pair = [
            np.mean([own["recall"] for name, own in s["per_class"].items() if MIRRORED in name])
            for s in scores
        ]
        flag = "None" if mirroring is None else f"`--mirroring={mirroring:g}`"
        print_row([flag, spread(score["accuracy"] for score in scores), spread(pair)])


if __name__ == "__main__":
    main()
