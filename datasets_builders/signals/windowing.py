"""Cutting a continuous signal into windows."""

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.schema import Schema
from datasets_builders.signals.channels import by_position


def cut_windows(signal: np.ndarray, schema: Schema) -> tuple[np.ndarray, np.ndarray]:
    """Smooths and cuts `signal` [time, channels] the way `schema` describes.

    Data that came ready cut is treated as sliding, half overlapping unless it has a stride.

    Returns:
        float32 windows [windows, schema.window, channels], and the int64 start of each.
    """
    signal = moving_average(signal, schema.smoothing)
    starts = window_starts(signal, schema)
    return signal[starts[:, None] + np.arange(schema.window)].astype(np.float32, copy=False), starts


def window_starts(signal: np.ndarray, schema: Schema) -> np.ndarray:
    """Returns where `schema` puts the windows of a signal that has been smoothed already."""
    stride = schema.stride or max(1, schema.window // 2)
    if schema.windowing == "peak":
        return peak_starts(_acceleration(signal, schema), schema.window, stride)
    return sliding_starts(len(signal), schema.window, stride)


def least_samples(schema: Schema) -> int:
    """Returns the length below which a stretch gives no window."""
    return 2 if schema.windowing == "whole" else schema.window


def padded(signal: np.ndarray, samples: int) -> np.ndarray:
    """Adds zeros after a signal [time, channels] that has fewer samples."""
    return signal if len(signal) >= samples else np.pad(signal, ((0, samples - len(signal)), (0, 0)))


def sliding_starts(samples: int, window: int, stride: int) -> np.ndarray:
    """Returns the start of every whole window."""
    return np.arange(0, samples - window + 1, stride, dtype=np.int64)


def peak_starts(acceleration: np.ndarray, window: int, spacing: int) -> np.ndarray:
    """Returns the starts of the whole windows whose sample `window // 2` is a peak of the magnitude.

    A peak is a local maximum above the mean. Of two peaks nearer than `spacing`, the higher is kept.
    """
    from scipy.signal import find_peaks  # Takes a second to import, and sliding windows do without it.

    if len(acceleration) < window:
        return np.empty(0, np.int64)
    magnitude = np.linalg.norm(acceleration, axis=1)
    starts = (
        find_peaks(magnitude, height=magnitude.mean(), distance=spacing)[0].astype(np.int64) - window // 2
    )
    return starts[(starts >= 0) & (starts + window <= len(magnitude))]


def moving_average(signal: np.ndarray, samples: int) -> np.ndarray:
    """Returns the centred mean of `samples` neighbours along time, repeating the values at the ends."""
    if samples == 1:
        return signal
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(signal, samples, axis=0, mode="nearest")


def _acceleration(signal: np.ndarray, schema: Schema) -> np.ndarray:
    """Returns the acceleration of the first position that is not missing."""
    for prefix in ("acc_", "body_acc_"):
        worn = [
            signal[:, axes]
            for channels in by_position(schema.channels).values()
            if (axes := [index for name, index in channels.items() if name.startswith(prefix)])
        ]
        if worn:
            return next((values for values in worn if values.any()), worn[0])
    raise InputError("--windowing=peak looks for peaks of acceleration. Add acc to --sensors.")
