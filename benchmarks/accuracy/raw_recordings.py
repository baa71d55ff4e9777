"""A UCI-HAR model on the raw HAPT recordings of the test subjects, through `predict`.

Each recording is written as a table: as it is, as an app would export it, and randomly rotated. A timeline
is scored sample by sample on the six shared classes, and a sample left unlabelled counts as wrong.
"""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

import harjax
from benchmarks.accuracy.common import UCI_TEST_SUBJECTS, default_model, parser, print_row, spread

RATE_HZ, G, MOVING = 50, 9.80665, 3
FORMS = ("50 Hz, g", "100 Hz, m/s²", "rotated")


def recordings(archive: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yields each test recording's number, its six channels, and each sample's class or -1."""
    with zipfile.ZipFile(archive) as files:
        names = {Path(name).name: name for name in files.namelist()}

        def read(name: str) -> np.ndarray:
            return np.loadtxt(io.BytesIO(files.read(names[name])))

        spans = read("labels.txt").astype(int)
        for name in sorted(names):
            if (found := re.fullmatch(r"acc_exp(\d+)_user0?(\d+)\.txt", name)) and found[
                2
            ] in UCI_TEST_SUBJECTS:
                signal = np.hstack([read(name), read(name.replace("acc", "gyro"))])
                truth = np.full(len(signal), -1)
                for _, _, activity, first, last in spans[(spans[:, 0] == int(found[1])) & (spans[:, 2] <= 6)]:
                    truth[first - 1 : last] = activity - 1
                yield int(found[1]), signal, truth


def write(path: Path, signal: np.ndarray, form: str, number: int) -> None:
    """Saves a recording in one of the forms, with its units in the header."""
    rate_hz, unit = RATE_HZ, "g"
    if form == FORMS[1]:
        rate_hz, unit = 100, "m/s^2"
        signal = resample_poly(signal, 2, 1, padtype="edge", window=("kaiser", 12.0)) * [G, G, G, 1, 1, 1]
    elif form == "rotated":
        signal = Rotation.random(rng=number).apply(signal.reshape(-1, 3)).reshape(-1, 6)
    header = [f"Acceleration {axis} ({unit})" for axis in "xyz"] + [
        f"Gyroscope {axis} (rad/s)" for axis in "xyz"
    ]
    table = np.column_stack([np.arange(len(signal)) / rate_hz, signal])
    pl.DataFrame(table, schema=["Time (s)", *header]).write_csv(path, float_precision=6)


def main() -> None:
    made = parser(__doc__, "uci_har")
    made.add_argument("--hapt", required=True, help="its archive")
    made.add_argument("--seeds", type=int, default=3)
    arguments = made.parse_args()
    folder = arguments.workdir / "recordings"
    folder.mkdir(parents=True, exist_ok=True)
    truths = {}
    for number, signal, labels in recordings(arguments.hapt):
        truths[number] = labels
        for index, form in enumerate(FORMS):
            write(folder / f"{number}-{index}.csv", signal, form, number)
    truth = np.concatenate(list(truths.values()))
    print_row(["Model", "Input", "Six classes, %", "Moving classes, %", "Recordings warned of"], header=True)
    for title, changes in (
        ("default", {}),
        ("`--rotation=180`", {"rotation": 180}),
        ("`--rotation=0`", {"rotation": 0}),
    ):
        models = [
            default_model(arguments.workdir, arguments.uci_har, seed, **changes)
            for seed in range(arguments.seeds)
        ]
        tested = [
            np.array(json.loads((model / "result.json").read_text())["test"]["confusion_matrix"])
            for model in models
        ]
        print_row(
            [
                title,
                "UCI-HAR test windows",
                *(spread(np.diag(c)[:n].sum() / c[:n].sum() for c in tested) for n in (6, MOVING)),
                "",
            ]
        )
        for index, form in enumerate(FORMS):
            right, warned = [], 0
            for model in models:
                classes, answers = harjax.load(model).schema.classes, []
                for number, own in truths.items():
                    timeline = harjax.predict(
                        model, folder / f"{number}-{index}.csv", harjax.PredictConfig(smooth_s=0)
                    )
                    answers.append(np.full(len(own), -2))
                    for start_s, end_s, activity, _ in timeline.segments:
                        answers[-1][round(start_s * RATE_HZ) : round(end_s * RATE_HZ)] = classes.index(
                            activity
                        )
                    warned += bool(timeline.warnings)
                right.append(np.concatenate(answers) == truth)
            scores = [spread(own[(truth >= 0) & (truth < n)].mean() for own in right) for n in (6, MOVING)]
            print_row([title, form, *scores, f"{warned} of {len(truths) * len(models)}"])


if __name__ == "__main__":
    main()
