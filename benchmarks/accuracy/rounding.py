"""What a browser's rounding costs the default model on UCI-HAR's test people.

As in a browser, the model gets acceleration and angular velocity, and body acceleration is derived from the former.
"""

import numpy as np

import harjax
from benchmarks.accuracy.common import SEEDS, default_model, parser, print_row, spread

STEPS = np.repeat([0.1, np.radians(0.1)], 3)


def main() -> None:
    arguments = parser(__doc__, "uci_har").parse_args()
    windows = harjax.load_dataset(
        harjax.Config(dataset="uci_har", source=arguments.uci_har, sensors=("acc", "gyro"))
    )
    test = harjax.select(windows, windows.split == "test")
    exact, names = np.asarray(test.signal), np.array(test.schema.classes)[test.label]
    models = [default_model(arguments.workdir, arguments.uci_har, seed) for seed in SEEDS]
    print_row(["Input", "Accuracy, %", "Sitting", "Standing"], header=True)
    for form, signal in (("exact", exact), ("rounded", np.round(exact / STEPS) * STEPS)):
        data = harjax.from_arrays(signal, names, test.subject, rate_hz=50, channels=test.schema.channels)
        scores = [
            harjax.evaluate(each, harjax.EvaluateConfig(), each / form, data=data)["test"] for each in models
        ]
        postures = (
            spread(s["per_class"][name]["recall"] for s in scores) for name in ("sitting", "standing")
        )
        print_row([form, spread(score["accuracy"] for score in scores), *postures])


if __name__ == "__main__":
    main()
