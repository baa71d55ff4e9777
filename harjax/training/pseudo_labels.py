"""`--pseudo_labels`: the checkpoint of `--init` labels windows, and the run trains on the most confident."""

import dataclasses
from pathlib import Path

import numpy as np

from datasets_builders.reading.names import listing
from datasets_builders.schema import Windows
from harjax.config import Config
from harjax.data.splits import Split
from harjax.errors import InputError
from harjax.hardware import hosts
from harjax.inference.trained_model import Model
from harjax.storage import checkpoints
from harjax.training import labeller
from harjax.training.warm_start import WarmStart


def added(
    config: Config, start: WarmStart | None, windows: Windows, split: Split, workdir: Path
) -> tuple[Windows, Split]:
    """Returns the windows with pseudo-labels added, and a split that trains on those too."""
    teacher, rows = _checked_teacher(config, start, windows, split), split.unlabelled

    def guess() -> np.ndarray:
        # A run stores its guesses, so it resumes without the teacher.
        stored, _ = checkpoints.newest_sound(workdir)
        if stored and len(stored.arrays.get("guessed", ())) == len(rows):
            return stored.arrays["guessed"]
        teacher.require_weights()
        model = Model(teacher.untrained(teacher.columns()))
        return labeller.guess(
            model, windows, rows, split.train, share=config.pseudo_labels, balance=bool(config.pseudo_balance)
        )

    label = windows.label.copy()
    label[rows] = hosts.from_writer(guess)
    kept = rows[label[rows] >= 0]
    counts = np.bincount(label[kept], minlength=len(windows.schema.classes))
    note = (
        f"The checkpoint labelled {len(rows):,} windows, and the surest {len(kept):,} join the {len(split.train):,} "
        f"labelled ones: {', '.join(f'{n:,} {name}' for name, n in zip(windows.schema.classes, counts, strict=True))}."
    )
    labelled = dataclasses.replace(windows, label=label, notes=(*windows.notes, note))
    return labelled, dataclasses.replace(split, train=np.union1d(split.train, kept))


def _checked_teacher(config: Config, teacher: WarmStart | None, windows: Windows, split: Split) -> WarmStart:
    if not config.pseudo_labels:
        raise InputError("--pseudo_balance needs --pseudo_labels, such as --pseudo_labels=0.7.")
    if config.objective:
        raise InputError(f"--objective={config.objective} uses no labels. Leave out --pseudo_labels.")
    remedy = "Train on the labelled windows first, and pass that run as --init."
    if not teacher:
        raise InputError(f"--pseudo_labels needs a model to make them. {remedy}")
    taught = {windows.schema.classes[label] for label in np.unique(windows.label[split.train])}
    if unknown := taught - set(teacher.transplant.known_classes()):
        raise InputError(
            f"The checkpoint of --init does not know {listing(unknown)}, so it cannot label windows.\n{remedy}"
        )
    if not len(split.unlabelled):
        raise InputError(
            "--pseudo_labels found no unlabelled window outside the test and validation subjects.\n"
            "Add recordings without labels, or name the people whose labels to use with --labelled_subjects."
        )
    return teacher
