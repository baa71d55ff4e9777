"""The model's classes, and which activities of the public datasets count as each."""

from typing import NamedTuple

import numpy as np

import harjax

CLASSES = ("still", "walking", "running", "upstairs", "downstairs", "jumping")
# The least deviation of acceleration, in m/s², of a window that moves.
MOVING = 1.0


class Group(NamedTuple):
    """Activities that are taught alike: each of their windows once with every one of `labels`.

    `share` is how many draws a dataset that has them gives, relative to the other groups.
    """

    activities: tuple[str, ...]
    labels: tuple[str, ...]
    share: int


STILL = (
    "sitting",
    "standing",
    "laying",
    "lying",
    "laying_on_back",
    "laying_on_right_side",
    "standing_in_lift",
)
SCORED = {
    "still": Group(STILL, ("still",), 4),
    "walking": Group(
        ("walking", "walking_on_treadmill", "walk_slow", "walk_mod", "walk_fast"), ("walking",), 12
    ),
    "running": Group(("running", "jogging"), ("running",), 12),
    "upstairs": Group(("walking_upstairs", "upstairs"), ("upstairs",), 12),
    "downstairs": Group(("walking_downstairs", "downstairs"), ("downstairs",), 12),
    "jumping": Group(("jumping",), ("jumping",), 24),  # Only DSADS has it.
    # WISDM does not say which way, so its stairs teach both alike.
    "stairs": Group(("stairs",), ("upstairs", "downstairs"), 6),
}
# These teach the model to prefer no class, and so to have little confidence in other movement.
UNFAMILIAR = Group(
    (
        *("brushing_teeth", "eating_soup", "eating_chips", "eating_pasta", "drinking", "eating_sandwich"),
        *("catching", "dribbling", "folding_clothes", "horizontal_bike", "upright_bike", "rowing"),
    ),
    CLASSES,
    9,
)
# Partly walking or standing, and so neither one of the classes nor unlike them.
AMBIGUOUS = ("walking_on_inclined_treadmill", "moving_in_lift")


def activities_of(windows: harjax.Windows) -> np.ndarray:
    return np.array(windows.schema.classes)[windows.label]


def movement(signal: np.ndarray) -> np.ndarray:
    """Returns the deviation of acceleration in [..., time, 3]."""
    return np.sqrt(signal.var(axis=-2).sum(axis=-1))
