"""A few physical statistics of the training data, for detecting distribution shift in later input."""

from typing import Any

import numpy as np

from datasets_builders.schema import Schema, Windows
from datasets_builders.signals.channels import by_position, positions_in
from harjax.data.drawing import random_rows
from harjax.data.samples import Sample
from harjax.features.channels import positions, sensor_axes

# Gravity's directions are kept rounded to this many steps a unit, about 14 degrees.
DIRECTION_STEPS = 4
DIRECTIONS = ("moving_direction", "direction")
# Acceleration that varies by less, in m/s², has no cadence to speak of.
_MOVING = 1.0
_USUAL_SHARE = 0.95
_MOST_WINDOWS = 2000


def traits(signal: np.ndarray, schema: Schema) -> dict[str, np.ndarray]:
    """Measures each window. With several positions, names are such as `wrist.gravity`, and blank ones are skipped."""
    if not positions_in(schema.channels):
        return _of_one_device(signal, schema)
    by_name: dict[str, np.ndarray] = {}
    for position, (channels, device) in zip(by_position(schema.channels), positions(schema), strict=True):
        if len(worn := signal[signal[..., channels].any(axis=(1, 2))]):
            measured = _of_one_device(worn[..., channels], device)
            by_name |= {f"{position}.{name}": values for name, values in measured.items()}
    return by_name


def _of_one_device(signal: np.ndarray, schema: Schema) -> dict[str, np.ndarray]:
    """Measures each window, as far as its sensors allow. Only moving windows have a cadence."""
    measured = {}
    if axes := sensor_axes(schema, "acc"):
        acceleration = signal[..., axes]
        mean = acceleration.mean(axis=1)
        measured["gravity"] = np.linalg.norm(mean, axis=1)
        measured["direction"] = mean / np.maximum(measured["gravity"], 1e-6)[:, None]
        measured["movement"] = np.sqrt(acceleration.var(axis=1).sum(axis=1))
        on_the_move = measured["movement"] > _MOVING
        # Lying down, the phone may point anywhere. On the move it points one way, which makes a sharper test.
        measured["moving_direction"] = measured["direction"][on_the_move]
        moving = (acceleration - mean[:, None])[on_the_move]
        power = (np.abs(np.fft.rfft(moving, axis=1)) ** 2).sum(axis=2)
        # The median of the spectrum, which unlike its peak does not jump between harmonics.
        middle = (power.cumsum(axis=1) < power.sum(axis=1, keepdims=True) / 2).sum(axis=1)
        measured["cadence_hz"] = middle * schema.rate_hz / signal.shape[1]
    if axes := sensor_axes(schema, "gyro"):
        measured["turning"] = np.sqrt((signal[..., axes] ** 2).sum(axis=2).mean(axis=1))
    return measured


def _usual(directions: np.ndarray) -> list[list[int]]:
    """Rounds directions and keeps the commonest, so that a few outliers do not make an orientation count as seen."""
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
    measured, summary = traits(sample.signal[sample.length == longest, :longest], schema), {}
    for name in [name for name in measured if name.endswith(DIRECTIONS)]:
        if len(vectors := measured.pop(name)):
            summary[f"{name}s"] = _usual(vectors)
    return summary | {
        name: np.percentile(values, [1, 50, 99]).tolist() for name, values in measured.items() if len(values)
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
        old, new = first[name], second[name]
        if name.endswith("directions"):
            merged[name] = np.unique(old + new, axis=0).tolist()
        else:
            merged[name] = [min(old[0], new[0]), old[1], max(old[2], new[2])]
    return merged
