"""Trains the built-in model on data that anyone may use, and scores it on datasets that it has never met.

--source is a folder with the archives of WISDM 2019, DSADS, SelfBACK, the Oxford step counter and the pocket set,
and to score on, any of HAPT, UMAFall and UniMiB. The model is written to the folder `model` of the workdir.
docs/pretrained.md is its model card.

The settings and the temperature come from leaving out the datasets that it learns from. The others have no say.
"""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import harjax

from .drawing import LONG_WINDOW, RATE_HZ, WINDOW, training_set
from .scoring import best_temperature, predicted
from .tables import tabulate_left_out, tabulate_never_met

RECIPE = {
    "model": "spectral_blstm",
    # Only `all` depends on how the device is held, and rotation teaches the model to ignore that. It is there for
    # whoever starts from the model: postures differ in the direction of gravity, and their data may have more sensors.
    "features": ("aligned", "two_directional", "upright", "magnitude", "all"),
    "guess_gravity": True,
    "epochs": 30,
    "warmup_epochs": 0.4,
    "weight_decay": 0.2,
    "rotation": 180.0,
    "mirroring": 0.5,
    "scaling": 0.25,
    "sway": 0.6,
    "time_warp": 0.35,
    "jitter": 0.1,
    "test_size": 0,
    "validation_size": 0,
    "replay_windows": 0,
    "reference_windows": 0,
}
# Every run draws as many windows, so that all share one compilation.
DRAWS, QUICK_DRAWS = 96_000, 1200
# How long its timelines expect an activity to last. On a left-out dataset the model errs for whole bouts, and on
# sequences spliced from those of SelfBACK and the pocket set, 8 s or more lost more short bouts than they mended.
BOUT_S = 5.0


class Part(NamedTuple):
    """A dataset as `Study.archive` names it, its strides to train and to score at, and how else to read it."""

    name: str
    training_stride: int
    stride: int
    options: dict[str, Any]
    position: str | None = None  # Where the data does not say.


def described(name: str) -> dict[str, Any]:
    """Returns the options for a dataset that has a description here in place of a builder."""
    return {"dataset": "recordings", "study": Path(__file__).with_name(f"{name}.toml")}


ACCELERATION = {"sensors": ("acc",)}
LEARNED = {
    "WISDM": [
        Part("wisdm/2019", 40, 60, {}, "pocket"),
        Part("wisdm/2019_watch", 40, 60, ACCELERATION, "wrist"),
    ],
    "DSADS": [Part("dsads", 10, 20, ACCELERATION | {"positions_as": "windows"})],
    "SelfBACK": [Part("selfback", 20, 60, {})],
    "Pocket": [Part("pocket", 10, 30, described("pocket"), "pocket")],
    "Oxford": [Part("oxford_steps", 20, 60, described("oxford_steps"))],
}
# Oxford has only walking, so it cannot tell how sure a model should be.
LEFT_OUT = ("WISDM", "DSADS", "SelfBACK", "Pocket")
# Their terms do not allow a model for everyone to learn from them.
NEVER_MET = {
    "HAPT": Part("hapt", 0, 30, ACCELERATION, "waist"),
    "UMAFall": Part("umafall", 0, 10, ACCELERATION),
}


def run(study: harjax.Study) -> dict[str, Any]:
    seeds = study.axes(seed=[0] if study.quick else [0, 1, 2])["seed"]
    archives = archives_in(study)
    long = {
        part.name: read(study, part, archives[part.name], LONG_WINDOW, part.training_stride)
        for parts in LEARNED.values()
        for part in parts
    }
    left_out = {}
    for title in LEFT_OUT:
        others = {
            part.name: long[part.name] for other in LEARNED if other != title for part in LEARNED[other]
        }
        cut = [read(study, part, archives[part.name], WINDOW, part.stride) for part in LEARNED[title]]
        left_out[title] = predicted(
            trained(study, f"without-{title.lower()}-seed{seeds[0]}", others, seeds[0]), cut
        )
    tabulate_left_out(study, left_out)
    temperature = best_temperature(list(left_out.values()))

    runs = [trained(study, f"all-seed{seed}", long, seed) for seed in seeds]
    model = study.release(runs[0], "model", temperature=temperature, bout_s=BOUT_S)
    tabulate_never_met(study, runs, temperature, never_met(study))
    study.note(f"The model is in {model}. Its logits are divided by {temperature:.3f}.")
    return {"temperature": temperature}


def archives_in(study: harjax.Study) -> dict[str, str]:
    """Finds every archive to learn from before any is read."""
    if "dataset" in study.overrides:
        raise harjax.InputError("This study has its own datasets. Leave out --dataset.")
    try:
        return {part.name: study.archive(part.name) for parts in LEARNED.values() for part in parts}
    except harjax.InputError as error:
        raise harjax.InputError(
            f"--source must be a folder with the archives of {', '.join(LEARNED)}, but {error}"
        ) from None


def never_met(study: harjax.Study) -> dict[str, harjax.Windows]:
    """Reads those of the datasets to score on that are there."""
    found = {}
    for title, name in (*((title, part.name) for title, part in NEVER_MET.items()), ("UniMiB", "unimib")):
        try:
            source = study.archive(name)
        except harjax.InputError as error:
            study.note(f"The model is not scored on {title}: {error}")
            continue
        if title in NEVER_MET:
            found[title] = read(study, NEVER_MET[title], source, WINDOW, NEVER_MET[title].stride)
        else:  # It comes ready cut, so a pool resamples it.
            ready_cut = study.windows(study.config({}, dataset="unimib/af17", source=source))
            pool = harjax.pool_datasets({name: ready_cut}, rate_hz=RATE_HZ, window=WINDOW)
            found[title] = dataclasses.replace(pool, position=np.full(len(pool), "pocket"))
    return found


def read(study: harjax.Study, part: Part, source: str, window: int, stride: int) -> harjax.Windows:
    """Returns a part of a dataset, with every window's position."""
    options = {"dataset": part.name} | part.options
    windows = study.windows(
        study.config({}, source=source, rate_hz=RATE_HZ, window=window, stride=stride, **options)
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
