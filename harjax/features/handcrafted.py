"""The statistical and spectral features of a whole window that the forest reads. They are NumPy, as trees are."""

import numpy as np

from datasets_builders.schema import Schema
from harjax.features.channels import positions, sensor_axes, shows_gravity

_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
# As shares of the highest frequency.
_BAND_EDGES = (
    0,
    1 / 32,
    1 / 16,
    1 / 8,
    3 / 16,
    1 / 4,
    3 / 8,
    1 / 2,
    1,
)
_MOST_CORRELATED = 12
_TINY = 1e-9


def handcrafted(signal: np.ndarray, schema: Schema) -> np.ndarray:
    """Returns float32 [windows, features] for raw windows, for one position after another."""
    parts = []
    for channels, device in positions(schema):
        series = _with_derived(signal[..., channels].astype(np.float64), device)
        centred = series - series.mean(axis=2, keepdims=True)
        deviation = centred.std(axis=2)
        shape = centred / (deviation[..., None] + _TINY)
        parts += [series.mean(axis=2), deviation, *np.quantile(series, _QUANTILES, axis=2)]
        parts += [*_in_time(centred, shape), *_in_frequency(centred)]
        first, second = np.triu_indices(min(len(channels), _MOST_CORRELATED), 1)
        parts.append((shape @ shape.swapaxes(1, 2))[:, first, second] / shape.shape[2])
    return np.concatenate(parts, axis=1).astype(np.float32)


def _with_derived(signal: np.ndarray, schema: Schema) -> np.ndarray:
    """Returns [windows, series, time]: the channels, and each motion sensor's size and its parts about the vertical."""
    series = list(np.moveaxis(signal, 2, 0))
    for axes in filter(None, (sensor_axes(schema, sensor) for sensor in ("acc", "gyro"))):
        vectors = signal[..., axes]
        series.append(np.linalg.norm(vectors, axis=2))
        if shows_gravity(schema):
            gravity = signal[..., sensor_axes(schema, "acc")].mean(axis=1, keepdims=True)
            up = gravity / (np.linalg.norm(gravity, axis=2, keepdims=True) + _TINY)
            vertical = (vectors * up).sum(axis=2)
            series += [vertical, np.linalg.norm(vectors - vertical[..., None] * up, axis=2)]
    return np.stack(series, axis=1)


def _in_time(centred: np.ndarray, shape: np.ndarray) -> list[np.ndarray]:
    """Returns skew, kurtosis, the summed size of the changes, the crossings of the mean, and smoothness."""
    squares = shape * shape
    return [
        (squares * shape).mean(axis=2),
        (squares * squares).mean(axis=2),
        np.abs(np.diff(centred, axis=2)).sum(axis=2),
        np.diff(centred > 0, axis=2).sum(axis=2),
        (shape[..., 1:] * shape[..., :-1]).sum(axis=2),
    ]


def _in_frequency(centred: np.ndarray) -> list[np.ndarray]:
    """Returns the strongest frequency and its share, the centroid, the entropy, and each band's log power."""
    power = np.abs(np.fft.rfft(centred, axis=2)) ** 2
    frequency = np.linspace(0, 1, power.shape[2])
    share = power / (power.sum(axis=2, keepdims=True) + _TINY)
    band = np.digitize(frequency, _BAND_EDGES, right=True)
    return [
        frequency[power.argmax(axis=2)],
        share.max(axis=2),
        share @ frequency,
        -(share * np.log(share + _TINY)).sum(axis=2),
        *(np.log(power[..., band == number].sum(axis=2) + _TINY) for number in range(1, len(_BAND_EDGES))),
    ]
