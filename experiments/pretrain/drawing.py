"""Draws the training set from several datasets, so that no class, dataset or person outweighs the others."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

import harjax

from .activities import CLASSES, MOVING, SCORED, UNFAMILIAR, Group, activities_of, movement
from .variations import rounded, shortened, without_gravity

RATE_HZ, WINDOW = 20.0, 60
# Training windows are read longer, so that they can be cut at a faster pace.
LONG_WINDOW = 80
# The largest change of the logarithm of pace, and how many paces are drawn.
PACE, PACES = 0.25, 256
# The least deviation of acceleration, in m/s², in any second of a gait.
LEAST_IN_GAIT = 0.7
# The samples in UCI-HAR's 2.56 s.
SHORT_WINDOW = 51
# The shares of windows that are taught without gravity, rounded, and shortened.
WITHOUT_GRAVITY, ROUNDED, SHORTENED = 0.4, 0.2, 0.15


def training_set(parts: dict[str, harjax.Windows], draws: int, random: np.random.Generator) -> harjax.Windows:
    """Draws windows from each group of each part by its share, and cuts each at a pace of its own."""
    signals = {name: np.asarray(windows.signal) for name, windows in parts.items()}
    cells = [(name, *cell) for name in parts for cell in teachable(name, parts[name], signals[name])]
    # Few people wore a device on the trunk, where many users do, so those count once more as a dataset of their own.
    cells += [
        (name, group, candidates[on_trunk], strata[on_trunk])
        for name, group, candidates, strata in cells
        if (worn := parts[name].position) is not None and (on_trunk := worn[candidates] == "torso").any()
    ]
    shares = np.cumsum([0, *(group.share for _, group, _, _ in cells)])
    # In sixes, which the labels of any group divide.
    counts = np.diff(shares * (draws // len(CLASSES)) // shares[-1]) * len(CLASSES)
    rows: dict[str, list[int]] = {name: [] for name in parts}
    labels: dict[str, list[str]] = {name: [] for name in parts}
    for (name, group, candidates, strata), count in zip(cells, counts, strict=True):
        drawn = evenly(candidates, strata, count // len(group.labels), random)
        rows[name] += np.repeat(drawn, len(group.labels)).tolist()
        labels[name] += list(group.labels) * len(drawn)
    pool = harjax.pool_datasets(
        {
            name: harjax.from_arrays(
                varied(paced(signals[name][rows[name]], random), random),
                labels[name],
                windows.subject[rows[name]],
                rate_hz=RATE_HZ,
                channels=windows.schema.channels,
                classes=CLASSES,
                gravity=True,  # Most have it, and the model guesses it for the others.
            )
            for name, windows in parts.items()
        }
    )
    return dataclasses.replace(
        pool, schema=dataclasses.replace(pool.schema, windowing="sliding", stride=WINDOW // 2)
    )


def teachable(
    name: str, windows: harjax.Windows, signal: np.ndarray
) -> Iterator[tuple[Group, np.ndarray, np.ndarray]]:
    """Yields each group that a part has, the rows that show it throughout, and what to draw them evenly from."""
    activity, moves = activities_of(windows), movement(signal) > MOVING
    never_rests = movement(signal.reshape(len(signal), -1, round(RATE_HZ), 3)).min(axis=1) > LEAST_IN_GAIT
    for key, group in SCORED.items():
        rows = np.flatnonzero(
            np.isin(activity, group.activities) & (~moves if key == "still" else never_rests)
        )
        if len(rows):
            yield group, rows, windows.subject[rows]
    # What WISDM's people do with their hands does not show in the pocket.
    rows = np.flatnonzero(np.isin(activity, UNFAMILIAR.activities) & moves)
    if len(rows) and name != "wisdm/2019":
        yield UNFAMILIAR, rows, activity[rows]


def evenly(rows: np.ndarray, strata: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Draws rows with replacement, so that every stratum is as likely."""
    _, stratum, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    return random.choice(rows, count, p=1 / sizes[stratum] / len(sizes))


def paced(signal: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Cuts a window from each long one, with its samples nearer together or further apart.

    A dataset has few people and one staircase, and its pace would otherwise stand for a class.
    """
    interpolation = CubicSpline(np.arange(LONG_WINDOW), np.eye(LONG_WINDOW))
    cut, turn = np.empty((len(signal), WINDOW, 3), np.float32), random.integers(PACES, size=len(signal))
    for index in range(PACES):
        times = np.arange(WINDOW) * np.exp(random.uniform(-PACE, PACE))
        times += random.uniform(0, LONG_WINDOW - 1 - times[-1])
        cut[turn == index] = interpolation(times) @ signal[turn == index]
    return cut


def varied(signal: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Brings some of the windows into each of the other forms."""
    weightless, coarse, short = (
        random.random(len(signal)) < share for share in (WITHOUT_GRAVITY, ROUNDED, SHORTENED)
    )
    signal[weightless] = without_gravity(signal[weightless], RATE_HZ)
    signal[coarse] = rounded(signal[coarse])
    signal[short] = shortened(signal[short], SHORT_WINDOW)
    return signal
