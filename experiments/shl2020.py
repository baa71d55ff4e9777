"""Zhao, Li and Gao's entry to the SHL 2020 challenge, from its files to a submission.

Every stage has a folder of its own in the workdir, and resumes there. Overrides apply to both networks;
`--features` applies to the activity model alone.
"""

import dataclasses
import runpy
from pathlib import Path
from typing import Any

import numpy as np

import harjax

# Experiments are loaded by path, and so is the one that holds the paper's settings.
ZHAO = runpy.run_path(str(Path(__file__).with_name("zhao2020.py")))
PAPER: dict[str, Any] = ZHAO["TRAINING"] | {"dataset": "shl/2020", "model": "dense_indrnn"}
QUICK: dict[str, Any] = {
    "epochs": 8,
    "batch_size": 16,
    "learning_rate": 1e-2,
    "warmup_epochs": 0,
    "dropout": 0.1,
    "growth": 4,
    "blocks": 1,
}
GROUPS = {"hand-bag": ("hand", "bag"), "hips-torso": ("hips", "torso")}
EVERY_FEATURE = ("spectrum", "statistics", "pressure")
# The paper names the features for hips and torso only, so the other group keeps them all.
FEATURES = {"hand-bag": EVERY_FEATURE, "hips-torso": ("spectrum",)}
FRAMES_AT_A_TIME = 2048


def run(study: harjax.Study) -> dict[str, Any]:
    study.axes()
    workdir, config = study.workdir, study.config(PAPER, QUICK)
    frames = harjax.load_dataset(config)
    hidden = harjax.select(frames, frames.split == "test")
    if frames.position is None or not len(hidden) or not np.any(frames.split == "validation"):
        raise harjax.InputError("shl2020 needs the challenge's train, validation and test files in --source.")

    def having(features: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in features if name != "pressure" or name in frames.schema.channels)

    shares = recognise_position(
        workdir / "position", dataclasses.replace(config, features=having(EVERY_FEATURE)), frames, hidden
    )
    group = max(shares, key=lambda name: shares[name])
    study.note(f"The test frames are from {group}: {shares[group]:.0%} of them say so.")

    # The activity model learns from every position, and is judged on those of the test set's group.
    in_group = np.isin(frames.position, GROUPS[group])
    new_users = in_group & (frames.split == "validation")
    if not new_users.any():
        raise harjax.InputError(
            f"--source has no validation frames from {group}, where the test frames are from."
        )
    config = dataclasses.replace(config, features=config.features or having(FEATURES[group]))
    activity = harjax.train(
        config, workdir / "activity", data=harjax.select(frames, (frames.split == "train") | new_users)
    )

    update = ZHAO["transfer_config"](study, config, epochs=20, seed=config.seed)
    # More epochs make another activity model, and so another transfer.
    folder = workdir / f"transfer-after-{config.epochs}"
    fusion = harjax.transfer(workdir / "activity", update, folder, data=harjax.select(frames, new_users))

    write_submission(
        study, "submission.txt", probabilities(folder, hidden).argmax(axis=1) + 1, frames.schema.window
    )
    study.note(f"The submission is {workdir / 'submission.txt'}.")
    stages = [
        {"stage": stage} | {measure: score and 100 * score[measure] for measure in ("accuracy", "macro_f1")}
        for stage, score in fusion["new_subjects"].items()
    ]
    study.table("transfer", "Scores in %, on frames that neither A nor B saw", stages)
    return {
        "position_groups": shares,
        "group": group,
        "features": config.features,
        "activity": activity["test"],
        "transfer": fusion["new_subjects"],
    }


def recognise_position(
    workdir: Path, config: harjax.Config, frames: harjax.Windows, hidden: harjax.Windows
) -> dict[str, float]:
    """Trains a model of where the phone is, and returns the share of the test frames in each group."""
    known = harjax.select(frames, frames.split != "test")
    positions, label = np.unique(np.asarray(known.position), return_inverse=True)
    present = {name: np.isin(positions, members) for name, members in GROUPS.items()}
    if not all(members.any() for members in present.values()):
        print("The labelled frames are all from one group, so there is no position to recognise.")
        return {name: float(members.any()) for name, members in present.items()}
    schema = dataclasses.replace(known.schema, classes=tuple(positions.tolist()))
    relabelled = dataclasses.replace(
        known, schema=schema, label=label.astype(np.int32), fingerprint=f"position of {known.fingerprint}"
    )
    harjax.train(config, workdir, data=relabelled)
    votes = (probabilities(workdir, hidden) @ np.array(list(present.values())).T).argmax(axis=1)
    return {name: float(np.mean(votes == index)) for index, name in enumerate(GROUPS)}


def probabilities(checkpoint: Path, frames: harjax.Windows) -> np.ndarray:
    """Predicts a few frames at a time: the test set is 2 GB."""
    model, firsts = harjax.load(checkpoint), range(0, len(frames), FRAMES_AT_A_TIME)
    return np.concatenate(
        [model.probabilities(frames.signal[first : first + FRAMES_AT_A_TIME]) for first in firsts]
    )


def write_submission(study: harjax.Study, name: str, labels: np.ndarray, samples: int) -> None:
    """Writes a line a frame, with its label once for each sample."""
    study.file(name, "".join(" ".join([str(label)] * samples) + "\n" for label in labels))
