"""Trains the built-in model, and scores its recipe on each dataset when that one is left out.

--source is a folder with the archives of HAPT, WISDM 2019, DSADS and UMAFall. The model is written to the folder
`model` of the workdir. docs/pretrained.md is its model card.

The scores are those of the people whom `Study.scored_people` names. The settings here were chosen on the others,
and so is the temperature.
"""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import harjax

from .drawing import LONG_WINDOW, RATE_HZ, WINDOW, training_set
from .scoring import Predictions, best_temperature, predicted
from .tables import tabulate_left_out, tabulate_model, tabulate_positions

RECIPE = {
    "model": "spectral_blstm",
    # Only `all` depends on how the device is held, and rotation teaches the model to ignore that. It is there for
    # whoever starts from the model: postures differ in the direction of gravity, and their data may have more sensors.
    "features": ("aligned", "two_directional", "upright", "magnitude", "all"),
    "epochs": 5,
    "warmup_epochs": 0.4,
    "weight_decay": 0.2,
    "class_weights": ("balanced",),
    "rotation": 180.0,
    "mirroring": 0.5,
    "scaling": 0.15,
    "sway": 0.3,
    "time_warp": 0.2,
    "test_size": 0,
    "validation_size": 0,
    "replay_windows": 0,
    "reference_windows": 0,
}
# Every run draws as many windows, so that all share one compilation.
DRAWS, QUICK_DRAWS = 96_000, 1200


class Part(NamedTuple):
    """A dataset as `--dataset` names it, its strides to train and to score at, and how else to read it."""

    name: str
    training_stride: int
    stride: int
    options: dict[str, Any]
    position: str | None = None  # Where the data does not say.


ACCELERATION = {"sensors": ("acc",)}
DATASETS = {
    "HAPT": [Part("hapt", 20, 30, ACCELERATION, "waist")],
    "WISDM": [
        Part("wisdm/2019", 40, 60, {}, "pocket"),
        Part("wisdm/2019_watch", 40, 60, ACCELERATION, "wrist"),
    ],
    "DSADS": [Part("dsads", 10, 20, ACCELERATION | {"positions_as": "windows"})],
    "UMAFall": [Part("umafall", 5, 10, ACCELERATION)],
}
PARTS = [part for parts in DATASETS.values() for part in parts]


def run(study: harjax.Study) -> dict[str, Any]:
    seeds = study.axes(seed=[0] if study.quick else [0, 1, 2])["seed"]
    archives = archives_in(study)
    cut = {
        title: [read(study, part, archives[part.name], WINDOW, part.stride) for part in parts]
        for title, parts in DATASETS.items()
    }
    scored = {title: study.scored_people(*parts) for title, parts in cut.items()}
    long = {
        part.name: read(study, part, archives[part.name], LONG_WINDOW, part.training_stride) for part in PARTS
    }
    # No run meets HAPT's official test people, so that UCI-HAR's test set stays one for whoever starts from the model.
    long["hapt"] = harjax.select(long["hapt"], ~np.isin(long["hapt"].subject, scored["HAPT"]))

    left_out: dict[str, list[Predictions]] = {title: [] for title in DATASETS}
    for seed in seeds:
        for title, parts in DATASETS.items():
            others = {part.name: long[part.name] for part in PARTS if part not in parts}
            folder = trained(study, f"without-{title.lower()}-seed{seed}", others, seed)
            left_out[title].append(predicted(folder, cut[title], scored[title]))
    tabulate_left_out(study, left_out)
    tabulate_positions(study, left_out)

    temperature = best_temperature([each for runs in left_out.values() for each in runs])
    model = study.release(
        trained(study, f"all-seed{seeds[0]}", long, seeds[0]), "model", temperature=temperature
    )
    tabulate_model(study, model, temperature, cut["HAPT"], scored["HAPT"])
    study.note(f"The model is in {model}. Its logits are divided by {temperature:.3f}.")
    return {"temperature": temperature, "scored_people": scored}


def archives_in(study: harjax.Study) -> dict[str, str]:
    """Finds every archive before any is read."""
    if "dataset" in study.overrides:
        raise harjax.InputError("This study has its own four datasets. Leave out --dataset.")
    try:
        return {part.name: study.archive(part.name) for part in PARTS}
    except harjax.InputError as error:
        raise harjax.InputError(
            f"--source must be a folder with the archives of {', '.join(DATASETS)}, but {error}"
        ) from None


def read(study: harjax.Study, part: Part, source: str, window: int, stride: int) -> harjax.Windows:
    """Returns a part of a dataset, with every window's position."""
    windows = study.windows(
        study.config(
            {},
            dataset=part.name,
            source=source,
            rate_hz=RATE_HZ,
            window=window,
            stride=stride,
            **part.options,
        )
    )
    return (
        dataclasses.replace(windows, position=np.full(len(windows), part.position))
        if part.position
        else windows
    )


def trained(study: harjax.Study, name: str, parts: dict[str, harjax.Windows], seed: int) -> Path:
    """Trains the recipe on some parts, and returns the run's folder."""
    data = training_set(parts, QUICK_DRAWS if study.quick else DRAWS, np.random.default_rng(seed))
    harjax.train(study.config(RECIPE, {"epochs": 1}, seed=seed), study.workdir / name, data=data)
    return study.workdir / name
