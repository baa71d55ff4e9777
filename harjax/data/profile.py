"""A few physical traits of the training data, by which input that is unlike it can be recognised."""

import dataclasses
from typing import Any

import numpy as np

from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import by_position, positions_in
from harjax.data.drawing import random_rows
from harjax.data.samples import Sample
from harjax.features.channels import sensor_axes

# Gravity's directions are kept rounded to this many steps a unit, about 14 degrees.
DIRECTION_STEPS = 4
DIRECTIONS = ("moving_direction", "direction")
# Acceleration that varies by less, in m/s², has no cadence to speak of.
_MOVING = 1.0
_USUAL_SHARE = 0.95
_MOST_WINDOWS = 2000


def traits(signal: np.ndarray, schema: Schema) -> dict[str, np.ndarray]:
    """Measures each window. Positions side by side each have their own, such as `wrist.gravity`, where worn."""
    if not positions_in(schema.channels):
        return _of_one_device(signal, schema)
    found: dict[str, np.ndarray] = {}
    for position, channels in by_position(schema.channels).items():
        own = signal[..., list(channels.values())]
        if len(worn := own[own.any(axis=(1, 2))]):
            measured = _of_one_device(worn, dataclasses.replace(schema, channels=tuple(channels)))
            found |= {f"{position}.{name}": values for name, values in measured.items()}
    return found


def _of_one_device(signal: np.ndarray, schema: Schema) -> dict[str, np.ndarray]:
    """Measures each window, as far as its sensors allow. Only moving windows have a cadence."""
    found = {}
    if axes := sensor_axes(schema, "acc"):
        acceleration = signal[..., axes]
        mean = acceleration.mean(axis=1)
        found["gravity"] = np.linalg.norm(mean, axis=1)
        found["direction"] = mean / np.maximum(found["gravity"], 1e-6)[:, None]
        found["movement"] = np.sqrt(acceleration.var(axis=1).sum(axis=1))
        on_the_move = found["movement"] > _MOVING
        # Lying down, the phone may point anywhere. On the move it points one way, which makes a sharper test.
        found["moving_direction"] = found["direction"][on_the_move]
        moving = (acceleration - mean[:, None])[on_the_move]
        power = (np.abs(np.fft.rfft(moving, axis=1)) ** 2).sum(axis=2)
        # The median of the spectrum, which unlike its peak does not jump between harmonics.
        middle = (power.cumsum(axis=1) < power.sum(axis=1, keepdims=True) / 2).sum(axis=1)
        found["cadence_hz"] = middle * schema.rate_hz / signal.shape[1]
    if axes := sensor_axes(schema, "gyro"):
        found["turning"] = np.sqrt((signal[..., axes] ** 2).sum(axis=2).mean(axis=1))
    return found


def _usual(directions: np.ndarray) -> list[list[int]]:
    """Rounds directions, and keeps the commonest. A few odd windows must not vouch for a way of carrying."""
    rounded, counts = np.unique(
        np.round(directions * DIRECTION_STEPS).astype(int), axis=0, return_counts=True
    )
    order = np.argsort(-counts, kind="stable")
    return rounded[
        order[: 1 + np.searchsorted(counts[order].cumsum(), _USUAL_SHARE * len(directions))]
    ].tolist()


def profile(sample: Sample, schema: Schema) -> dict[str, Any]:
    """Returns each trait's 1st, 50th and 99th percentile, and the directions in which gravity was seen."""
    longest = sample.length.max()
    found, summary = traits(sample.signal[sample.length == longest, :longest], schema), {}
    for name in [name for name in found if name.endswith(DIRECTIONS)]:
        if len(vectors := found.pop(name)):
            summary[f"{name}s"] = _usual(vectors)
    return summary | {
        name: np.percentile(values, [1, 50, 99]).tolist() for name, values in found.items() if len(values)
    }


def of_rows(windows: Windows, rows: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    """Returns the profile of a sample of the rows."""
    return profile(Sample.of(windows, random_rows(rows, _MOST_WINDOWS, random)), windows.schema)


def agree(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether two profiles could be of the same windows, but for rounding."""
    sizes = [
        name for name in first.keys() & second.keys() if name.endswith(("gravity", "movement", "turning"))
    ]
    return all(np.allclose(first[name], second[name], rtol=1e-3, atol=1e-4) for name in sizes)


def merge(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Widens a profile to cover another. The medians stay the first's."""
    merged = second | first
    for name in first.keys() & second.keys():
        ours, theirs = first[name], second[name]
        if name.endswith("directions"):
            merged[name] = np.unique(ours + theirs, axis=0).tolist()
        else:
            merged[name] = [min(ours[0], theirs[0]), ours[1], max(ours[2], theirs[2])]
    return merged
