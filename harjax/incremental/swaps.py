"""Finds classes whose labels seem to be swapped in a batch of new windows."""

import numpy as np

from harjax.data.drawing import random_rows
from harjax.incremental.predictor import Predictor
from harjax.results.measures import confusion_of
from harjax.storage.checkpoints import Checkpoint

# A label is contradicted by a class that gets so many of its windows, such a share, and so many times its own.
_LEAST_WINDOWS, _LEAST_SHARE, _LEAST_RATIO = 4, 0.25, 4
_MOST_CHECKED_WINDOWS = 2000


def find_swaps(predictor: Predictor, parent: Checkpoint, rows: np.ndarray) -> dict[str, str]:
    """Maps each swapped label to the class that the parent takes its windows for.

    A parent may well mistake one class for another. Labels count as swapped only if the mistakes go round in a circle.
    """
    rows = random_rows(rows, _MOST_CHECKED_WINDOWS, np.random.default_rng(0))
    classes, predicted = (
        predictor.windows.schema.classes,
        predictor.probabilities(parent, rows).argmax(axis=1),
    )
    confusion = confusion_of(predictor.windows.label[rows], predicted, len(classes))
    least = np.maximum(_LEAST_SHARE * confusion.sum(axis=1), _LEAST_RATIO * confusion.diagonal())
    is_taken_for = confusion >= np.maximum(least, _LEAST_WINDOWS)[:, None]
    leads_to = np.linalg.matrix_power(is_taken_for | np.eye(len(classes), dtype=bool), len(classes))
    return {classes[given]: classes[taken] for given, taken in np.argwhere(is_taken_for & leads_to.T)}


def describe_swaps(swaps: dict[str, str]) -> str:
    """Names the swap, and the flags for either explanation."""
    mistakes = ", and ".join(f"{given} for {taken}" for given, taken in swaps.items())
    return (
        f"Some labels look swapped: the parent takes the new {mistakes}. If the labels are wrong, correct "
        f"them, or pass --rename_classes={','.join(map('='.join, swaps.items()))}. "
        "If they are right, only --blend lets the model for everybody learn from this batch."
    )
