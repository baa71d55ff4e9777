"""Hernández and others (2019): BLSTMs of 1 to 3 layers and 100 to 300 units on UCI-HAR.

The paper picks its best network on the test set. Here the validation subjects do.
"""

import csv
from typing import Any

import harjax

PAPER = {
    "dataset": "uci_har",
    "model": "blstm",
    "loss": "squared_error",
    "optimizer": "adam",
    "learning_rate": 1e-3,
    "schedule": "constant",
    "warmup_epochs": 0,
    "weight_decay": 0,
    "label_smoothing": 0,
    "dropout": 0,
    # The paper gives none of these three.
    "epochs": 20,
    "batch_size": 64,
    "pooling": "mean",
}
QUICK = {"epochs": 2, "learning_rate": 1e-2}
UNITS = (100, 125, 150, 175, 200, 250, 300)
PUBLISHED = {
    1: dict(zip(UNITS, (92.06, 90.50, 91.35, 90.77, 90.26, 89.21, 90.40), strict=True)),
    2: dict(zip(UNITS, (89.41, 90.46, 90.50, 91.55, 90.70, 90.87, 89.72), strict=True)),
    3: dict(zip(UNITS, (69.70, 88.06, 90.80, 92.67, 89.45, 87.21, 88.12), strict=True)),
}
OFFICIAL_TEST = ["2", "4", "9", "10", "12", "13", "18", "20", "24"]


def run(study: harjax.Study) -> None:
    quick = study.quick
    grid = study.axes(layers=(1, 2) if quick else PUBLISHED, units=(8, 16) if quick else UNITS, seed=[0])
    config, folder = study.config(PAPER, QUICK), study.workdir / "grid"
    result = harjax.sweep(config, grid, folder, data=study.windows(config))
    if result["best_trial"] is None:
        raise harjax.DivergedError(f"No trial finished. {folder / 'trials.csv'} says why.")
    same_data = config.dataset == "uci_har" and result["subjects"]["test"] == OFFICIAL_TEST and not quick
    with (folder / "trials.csv").open(newline="", encoding="utf-8") as file:
        trials = [trial for trial in csv.DictReader(file) if trial["status"] == "done"]

    rows: list[dict[str, Any]] = []
    for layers in grid["layers"]:
        for units in grid["units"]:
            own = [t for t in trials if (t["layers"], t["units"]) == (str(layers), str(units))]
            scores = {
                f"{part}, %": [100 * float(t[f"{part}_accuracy"] or "nan") for t in own]
                for part in ("validation", "test")
            }
            published = PUBLISHED.get(layers, {}).get(units) if same_data else None
            seconds = [sum(study.history(folder / t["trial"], "seconds")) for t in own]
            rows.append(
                {"layers": layers, "units": units, **scores, "paper's test, %": published, "seconds": seconds}
            )
    study.table("networks", "Accuracy and training time of each network", rows)
    curves = [
        {"units": units}
        | {f"{row['layers']} layer(s)": row["test, %"] for row in rows if row["units"] == units}
        for units in grid["units"]
    ]
    study.table("test", "Test accuracy in %", curves, plot="lines")
    if result["test"]:
        best, classes = result["ranking"][0]["settings"], result["classes"]
        confusion = [
            {"true class": name, **dict(zip(classes, counts, strict=True))}
            for name, counts in zip(classes, result["test"]["confusion_matrix"], strict=True)
        ]
        study.table(
            "confusion",
            f"Test windows by predicted class, for {best['layers']} x {best['units']}, the best on validation",
            confusion,
        )
    for warning in result["warnings"]:
        study.note(warning)
    study.note("grid/report.html has the heat map and the training curves.")
