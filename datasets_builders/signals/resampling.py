"""From any clock to a regular one, without aliasing."""

import math

import numpy as np

# The anti-aliasing filter is flat up to this share of the new Nyquist frequency, and 60 dB down above it.
_PASSBAND = 0.8
_ATTENUATION_DB = 60
# A clock this little faster than the target folds only what lies above the passband, so needs no filter.
_SAME_RATE = 1.05


def resample(signal: np.ndarray, from_hz: float, to_hz: float) -> np.ndarray:
    """Returns a regularly sampled `signal` [time, channels] at another rate, as float32."""
    if from_hz == to_hz or not len(signal):
        return signal.astype(np.float32, copy=False)
    time = np.arange(len(signal)) / from_hz
    return resample_at(time, signal, regular_times(0, time[-1], to_hz), to_hz)


def regular_times(first: float, last: float, rate_hz: float) -> np.ndarray:
    """Returns the ticks of a clock that starts at `first` and does not pass `last`, but for rounding."""
    return first + np.arange(math.floor((last - first) * rate_hz + 0.05) + 1) / rate_hz


def resample_at(time: np.ndarray, signal: np.ndarray, ticks: np.ndarray, rate_hz: float) -> np.ndarray:
    """Returns float32 values at `ticks`, a regular clock of `rate_hz`, of samples taken at rising `time`.

    Interpolation is linear, which never overshoots in a pause. A faster signal is interpolated onto a
    multiple of the new rate, low-passed and thinned, so that a vibration cannot fold down into a gait.
    """
    excess = (len(time) - 1) / (time[-1] - time[0]) / rate_hz if len(time) > 1 else 1
    result = np.empty((len(ticks), signal.shape[1]), np.float32)
    if excess <= _SAME_RATE or len(ticks) < 2:
        for channel, values in enumerate(signal.T):
            result[:, channel] = np.interp(ticks, time, values)
        return result

    from scipy.signal import firwin, kaiserord, resample_poly  # Takes a second to import.

    # Twice the signal's own rate, unless its samples already lie on the finer clock.
    factor = math.ceil(excess - 1e-6) * (1 if abs(excess - round(excess)) < 1e-6 else 2)
    taps, beta = kaiserord(_ATTENUATION_DB, (1 - _PASSBAND) / factor)
    lowpass = firwin(taps | 1, (1 + _PASSBAND) / 2 / factor, window=("kaiser", beta))
    fine = ticks[0] + np.arange((len(ticks) - 1) * factor + 1) / (rate_hz * factor)
    for channel, values in enumerate(signal.T):
        result[:, channel] = resample_poly(
            np.interp(fine, time, values), 1, factor, window=lowpass, padtype="edge"
        )
    return result
