"""What a column of timestamps says about its unit, its rate and its order."""

import itertools

import numpy as np

from datasets_builders.options import MIN_RATE_HZ
from datasets_builders.signals.grouping import split_where

MICROSECONDS = {
    "days": 86_400e6,
    "h": 3600e6,
    "min": 60e6,
    "s": 1e6,
    "cs": 1e4,
    "ms": 1e3,
    "us": 1.0,
    "ns": 1e-3,
    "datetime": 1.0,
}

_USUAL_RATES_HZ = np.array([10, 20, 25, 30, 40, 50, 60, 100, 125, 200, 250, 400, 500, 1000])
# This many rows of two pieces, taking turns in time, are two recordings and not a few misplaced rows.
_INTERLEAVED_ROWS = 20
# The longest pause across which a change of the clocks is told from a new recording.
_CLOCK_CHANGE_US = 60e6
# Counters of so many bits, as they are or divided into milliseconds or seconds.
_PERIODS = np.outer(2.0 ** np.array([16, 24, 31, 32]), [1, 1e-3, 1e-6]).ravel()
# The day 1970-01-01 as spreadsheets count, and as MATLAB does.
DAYS_TO_1970 = (25_569, 719_529)
_DAYS_TO_2100 = 47_482
# So few distinct times, this far from all others, are no part of a recording.
_STRAY_TIMES, _STRAY_US = 3, 3600e6


def likely_unit(time: np.ndarray) -> str:
    """Returns the unit that puts the step between 1.5 ms and 1.5 s. Units lie 1000 apart, so one does.

    Steps too small even for seconds are of days, if the times are then dates.
    """
    distinct = np.unique(time[np.isfinite(time)])
    step = np.median(np.diff(distinct)) if len(distinct) > 1 else 0
    if 0 < step < 2e-5 and any(0 < np.median(distinct) - zero < _DAYS_TO_2100 for zero in DAYS_TO_1970):
        return "days"
    return next((unit for unit in ("s", "ms", "us") if step * MICROSECONDS[unit] < 1.5e6), "ns")


def clock_rate(time: np.ndarray, max_gap_s: float) -> float:
    """Returns the samples a second of rising times in seconds, undisturbed by gaps and by lost samples."""
    steps = np.diff(time)
    typical = np.median(steps)
    regular = np.abs(steps - typical) < 0.4 * typical
    if regular.mean() < 0.85:  # Samples come in bursts, so only the average means anything.
        regular = steps <= max(max_gap_s, typical)
    return float(1 / steps[regular].mean())


def nominal_rate(rate_hz: float) -> float:
    """Returns the rate that a phone was probably asked for: 100 Hz where it delivers 100.7."""
    nearest = _USUAL_RATES_HZ[np.abs(_USUAL_RATES_HZ - rate_hz).argmin()]
    return float(nearest if abs(rate_hz / nearest - 1) < 0.03 else max(MIN_RATE_HZ, round(rate_hz)))


def is_too_slow(rate_hz: float) -> bool:
    """Allows for a clock that runs a little behind its setting."""
    return rate_hz < 0.9 * MIN_RATE_HZ


def without_bursts(arrival: np.ndarray, least_step: float) -> np.ndarray:
    """Returns when samples were taken that arrived in bursts: as late as can be, but `least_step` apart.

    A burst is spread back over the pause before it. A pause that no burst follows remains, as lost samples.
    """
    steady = np.arange(len(arrival)) * least_step
    return np.minimum.accumulate((arrival - steady)[::-1])[::-1] + steady


def without_clock_changes(time_us: np.ndarray) -> tuple[np.ndarray, int]:
    """Undoes the hour that local time goes back at the end of summer, and counts how often it did."""
    hour = MICROSECONDS["h"]
    steps = np.diff(time_us)
    suspects = np.flatnonzero((steps > -hour) & (steps < _CLOCK_CHANGE_US - hour))
    # The change comes on the hour, in rows that are otherwise in order.
    changes = [row for row in suspects if -time_us[row] % hour <= steps[row] + hour]
    if not changes or np.sum(steps < 0) > len(steps) / _INTERLEAVED_ROWS:
        return time_us, 0
    return time_us + hour * np.searchsorted(changes, np.arange(len(time_us))), len(changes)


def without_wraps(time: np.ndarray) -> tuple[np.ndarray, int]:
    """Carries on a counter that runs over and starts again, and counts how often it did."""
    known = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[known])
    if not (steps < 0).any() or not (steps > 0).any():
        return time, 0
    # Some lost samples may hide the very moment.
    longest = 25 * np.median(steps[steps > 0])
    for period in _PERIODS[(np.ptp(time[known]) <= _PERIODS) & (20 * longest < _PERIODS)]:
        wraps = (steps + period > 0) & (steps + period <= longest)
        # A lone time of zero, just before the counter's end, is followed by a step up again.
        if wraps.any() and not (steps > period / 2).any():
            unwrapped = time.copy()
            unwrapped[known[1:]] += period * np.cumsum(wraps)
            return unwrapped, int(wraps.sum())
    return time, 0


def strays(time_us: np.ndarray) -> np.ndarray:
    """Marks the few rows whose time is far from all others: by an hour, or by a second if they say zero."""
    if np.abs(np.diff(time_us)).max(initial=0) <= 1e6:
        return np.zeros(len(time_us), bool)
    distinct, which = np.unique(time_us, return_inverse=True)
    apart = np.diff(distinct) > np.where(distinct[:-1] == 0, 1e6, _STRAY_US)
    cluster = np.append(0, np.cumsum(apart))
    sizes = np.bincount(cluster)
    return (sizes <= _STRAY_TIMES)[cluster][which] & (sizes.max() >= _INTERLEAVED_ROWS)


def evenly_within_blocks(time_us: np.ndarray) -> np.ndarray:
    """Spaces the samples of a device that stamps each block, and whose true rate is a little off its setting."""
    if len(time_us) < 3:
        return time_us
    steps = np.diff(time_us)
    nominal = np.median(steps)
    firsts = np.append(0, np.flatnonzero(np.abs(steps - nominal) > 2) + 1)
    counts = np.diff(firsts, append=len(time_us))
    measured = np.append(np.diff(time_us[firsts]) / counts[:-1], nominal)
    # A larger difference is a pause.
    drifts = np.abs(measured - nominal) * counts < np.minimum(0.1 * nominal * counts, 200_000)
    within = np.arange(len(time_us)) - np.repeat(firsts, counts)
    return time_us + np.round(within * np.repeat(np.where(drifts, measured - nominal, 0), counts))


def split_at_restarts(time: np.ndarray, min_step_back: float) -> list[slice]:
    """Splits rows where the clock starts again and covers the same times, so that sorting would mix them."""
    back = np.diff(time) < -min_step_back
    if not 0 < back.sum() < len(time) / _INTERLEAVED_ROWS:
        return [slice(0, len(time))]
    pieces = split_where(back)
    for earlier, later in itertools.pairwise(pieces):
        if len(np.unique(np.searchsorted(np.sort(time[earlier]), time[later]))) >= _INTERLEAVED_ROWS:
            return pieces
    return [slice(0, len(time))]
