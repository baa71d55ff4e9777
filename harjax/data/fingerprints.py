"""Fingerprints of windows, by which the same samples are recognised under another name or after rounding."""

import numpy as np

from datasets_builders.schema import Windows
from harjax.data.rows import take

_CHUNK_WINDOWS, _SAMPLES = 512, 35
# The quantisation step of a third difference, in m/s². Rounding to 4 decimals of g moves one by 0.002.
_FINEST, _COARSEST = 0.0041, 0.1503
_MULTIPLIER = 0x1E3779B97F4A7C15


def fingerprints(windows: Windows) -> np.ndarray:
    """Returns an int64 hash of each window's first samples, or 0 if they are too plain to tell it from others.

    What is hashed is the third difference of the sum of the first three channels, which is mostly sensor noise, so
    similar movements differ. It is quantised to half its own deviation, so most fingerprints survive rounding.
    """
    if windows.origin is not None:
        return windows.origin[:, -1]
    chunks = np.array_split(np.arange(len(windows)), len(windows) // _CHUNK_WINDOWS + 1)
    return np.concatenate(
        [_hashed(take(windows.signal, rows)[:, :_SAMPLES, :3].sum(2, float)) for rows in chunks]
    )


def _hashed(series: np.ndarray) -> np.ndarray:
    if series.shape[1] < 10:
        return np.zeros(len(series), np.int64)
    noise = np.diff(series, 3)
    levels = np.rint(noise / np.clip(noise.std(1, keepdims=True) / 2, _FINEST, _COARSEST)).astype(np.int64)
    # An idle sensor flickers between a few values, and a ramp or a slow sine has no noise. Both recur by chance.
    is_varied = np.sum(np.diff(np.sort(series)) > 1e-3, 1) > 8
    is_noisy = np.mean(levels[:, 1:] * levels[:, :-1] < 0, 1) > 0.25
    return levels @ np.cumprod([_MULTIPLIER] * levels.shape[1]) * (is_varied & is_noisy)
