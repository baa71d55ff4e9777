"""The forms in which acceleration reaches the model, other than whole and exact."""

import numpy as np
from scipy.fft import dct, idct

# As UCI-HAR takes it out.
_GRAVITY_HZ = 0.3
# A browser rounds to this, in m/s².
_BROWSER_STEP = 0.1


def without_gravity(signal: np.ndarray, rate_hz: float) -> np.ndarray:
    """Takes the slow part out of [windows, time, 3], by a third-order Butterworth filter run both ways."""
    frequency_hz = np.arange(signal.shape[1]) * rate_hz / (2 * signal.shape[1])
    gain = 1 / (1 + (frequency_hz / _GRAVITY_HZ) ** 6)
    return (signal - idct(dct(signal, axis=1) * gain[:, None], axis=1)).astype(np.float32)


def rounded(signal: np.ndarray) -> np.ndarray:
    """Returns what a browser would give."""
    return (np.round(signal / _BROWSER_STEP) * _BROWSER_STEP).astype(np.float32)


def shortened(signal: np.ndarray, samples: int) -> np.ndarray:
    """Keeps the middle of each window and mirrors it outward, as harjax does with windows that are a little short."""
    first, missing = (signal.shape[1] - samples) // 2, signal.shape[1] - samples
    return np.pad(signal[:, first : first + samples], ((0, 0), (first, missing - first), (0, 0)), "reflect")
