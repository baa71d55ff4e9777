"""The three columns, their ensemble, SVM and kNN on HAPT's peak-centred windows, as recorded and rotated."""

import json

import harjax
from benchmarks.accuracy.common import SEEDS, parser, print_row, rotated, spread

COLUMNS = ("raw", "magnitude", "two_directional")


def main() -> None:
    arguments = parser(__doc__, "hapt").parse_args()
    reading = {
        "dataset": "hapt",
        "source": arguments.hapt,
        "windowing": "peak",
        "window": 250,
        "stride": 100,
        "sensors": ("acc",),
    }
    recorded = harjax.load_dataset(harjax.Config(**reading))
    print_row(["Test accuracy, %", *COLUMNS, "ensemble", "SVM", "kNN"], header=True)
    for title, windows in (("as recorded", recorded), ("rotated", rotated(recorded))):
        folder = arguments.workdir / f"columns {title}".replace(" ", "-")
        harjax.sweep(
            harjax.Config(dataset="hapt", model="mblstm", epochs=20),
            {"seed": SEEDS},
            folder / "mblstm",
            data=windows,
        )
        results = [json.loads(path.read_text()) for path in folder.glob("mblstm/trials/*/result.json")]
        cells = [
            spread(result["columns"][name]["test"]["accuracy"] for result in results) for name in COLUMNS
        ]
        cells.append(spread(result["test"]["accuracy"] for result in results))
        for model in ("svm", "knn"):
            result = harjax.train(harjax.Config(dataset="hapt", model=model), folder / model, data=windows)
            cells.append(spread([result["test"]["accuracy"]]))
        print_row([f"{title}, {result['test']['windows']:,} windows", *cells])


if __name__ == "__main__":
    main()
