"""What motion says about its own units and rate: gravity has one size, turns with the device, and people step."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from datasets_builders.signals.channels import STANDARD_GRAVITY

STEPS_HZ = (1.4, 3.2)
# The steady part of acceleration, in g, below which there is no gravity in it.
NO_GRAVITY = 0.3
# The steady part, in g, that no worn sensor measures.
BEYOND_RANGE = 16.0
# No limb keeps turning this fast, in rad/s.
FASTEST_TURN = 25

# These statistics settle long before a recording ends.
_MOST_SECONDS = 2000
_MOST_BLOCKS = 4000
_BLOCK_S = 0.5
_STEP_WINDOW_S = 6
_CALM_S = 2
# The size of acceleration varies by less than this, in m/s², while it is mostly gravity.
_CALM = 1.0


@dataclasses.dataclass(frozen=True)
class Level:
    """The size of acceleration, in whatever unit it has.

    Attributes:
        steady: The median size of its mean over a second, in which motion cancels out.
        typical: The median size of a sample.
        moving: The median distance of the samples from their second's mean.
        at_rest: The median size in the seconds without motion, or zero if there are none.
        seconds: How long it was recorded.
        peak: The size that one sample in a hundred reaches.
        lowest: The lowest mean of any axis over a second.
    """

    steady: float
    typical: float
    moving: float
    at_rest: float
    seconds: int
    peak: float
    lowest: float


def level(signals: Iterable[tuple[np.ndarray, float | None]], offset: float = 0.0) -> Level:
    """Measures signals [samples, 3], each with its rate if that is known. Seconds of zeros do not count."""
    means, sizes, motions, duration, lowest = [], [], [], 0, np.inf
    for values, rate_hz in signals:
        length = min(len(values), round(rate_hz or len(values)))
        seconds = values[: len(values) // length * length].reshape(-1, length, 3)
        duration += len(seconds)
        seconds = seconds[:: 1 + len(seconds) // _MOST_SECONDS]
        seconds = seconds[seconds.any(axis=(1, 2))].astype(np.float64) - offset
        mean = seconds.mean(axis=1, keepdims=True)
        lowest = mean.min(initial=lowest)
        means.append(np.linalg.norm(mean[:, 0], axis=-1))
        sizes.append(np.linalg.norm(seconds, axis=-1).ravel())
        motions.append(np.linalg.norm(seconds - mean, axis=-1).mean(axis=1) if length > 1 else means[-1])
    steady, motion = np.concatenate(means), np.concatenate(motions)
    resting = steady[motion < 0.03 * steady]
    typical, peak = np.percentile(np.concatenate(sizes), [50, 99]) if len(steady) else (0, 0)
    return Level(_median(steady), typical, _median(motion), _median(resting), duration, peak, lowest)


def in_g(size: float, to_si: float) -> float:
    """Converts a size from the unit that is `to_si` m/s²."""
    return size * to_si / STANDARD_GRAVITY


def fits(level: Level, to_si: float) -> bool:
    """Whether the acceleration could hold gravity in that unit."""
    return 0.6 < in_g(level.steady, to_si) < 1.4 and level.steady > 0.4 * level.typical


def surely_fits(level: Level, to_si: float) -> bool:
    """Whether it plainly does, at rest or in calm movement."""
    calm = level.steady if level.steady > 0.8 * level.typical else 0
    return any(0.9 < in_g(size, to_si) < 1.1 for size in (level.at_rest, calm))


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 0.0


@dataclasses.dataclass(frozen=True)
class Agreement:
    """How the direction of gravity changed, against what the gyroscope predicts if it is in rad/s.

    Attributes:
        slope: Seen over predicted, by least squares: near 1 for rad/s, and near 1/57 for deg/s.
        correlation: Between the two.
        predicted: The size of the predicted change, in rad/s.
        seen: The size of the change seen.
    """

    slope: float
    correlation: float
    predicted: float
    seen: float


def gyro_agreement(signals: Iterable[tuple[np.ndarray, np.ndarray, float]]) -> Agreement | None:
    """Tests `dg/dt = -cross(ω, g)` on acceleration and angular velocity that share a clock, with its rate."""
    seen, predicted = [np.zeros((0, 3))], [np.zeros((0, 3))]
    for acceleration, gyro, rate_hz in signals:
        length = max(1, round(_BLOCK_S * rate_hz))
        samples = min(len(acceleration) // length, _MOST_BLOCKS) * length
        if samples < 2 * length or not (size := np.linalg.norm(acceleration[:samples], axis=1).mean()):
            continue
        down = acceleration[:samples].astype(np.float64) / size
        change = np.cumsum(-np.cross(gyro[:samples], down), axis=0) / rate_hz
        for found, values in ((seen, down), (predicted, change)):
            found.append(np.diff(values.reshape(-1, length, 3).mean(axis=1), axis=0) / _BLOCK_S)
    ours, theirs = np.concatenate(seen), np.concatenate(predicted)
    seen_size, predicted_size = np.linalg.norm(ours), np.linalg.norm(theirs)
    if len(ours) < 6 or not seen_size * predicted_size > 0:
        return None
    product, count = np.sum(ours * theirs), np.sqrt(len(ours))
    return Agreement(
        product / predicted_size**2,
        product / (seen_size * predicted_size),
        predicted_size / count,
        seen_size / count,
    )


def calm_parts(
    signals: Iterable[tuple[np.ndarray, np.ndarray, float]],
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yields the parts fit for `gyro_agreement`. On a swinging limb, acceleration does not point along gravity."""
    for acceleration, gyro, rate_hz in signals:
        length = round(_CALM_S * rate_hz)
        for first in range(0, len(acceleration) - length + 1, length):
            part = slice(first, first + length)
            if np.linalg.norm(acceleration[part], axis=1).std() < _CALM:
                yield acceleration[part], gyro[part], rate_hz


def rhythms_hz(signals: Sequence[np.ndarray], rate_hz: float) -> np.ndarray:
    """Returns the strongest frequency of the size of acceleration [samples, 3], in each window that has a rhythm.

    An arm swings across gravity, once in two steps. Where the steps show above such a swing, it is theirs.
    """
    found = [np.zeros(0)]
    for signal in signals[:: 1 + len(signals) // 500]:
        length = min(len(signal), max(256, round(_STEP_WINDOW_S * rate_hz)))
        if length < 100:
            continue
        windows = signal[: min(len(signal) // length, 50) * length].reshape(-1, length, 3)
        windows = windows[np.linalg.norm(windows, axis=2).std(axis=1) > 0.5]  # In m/s²: less than any step.
        power = _power(np.linalg.norm(windows, axis=2))
        around = np.pad(power[:, :-2] + power[:, 1:-1] + power[:, 2:], ((0, 0), (1, 1)))
        rows, peak = np.arange(len(power)), around.argmax(axis=1)
        rhythmic = (around.max(axis=1, initial=0) > 0.3 * power.sum(axis=1)) & (peak >= 3)
        on_all_axes = _power(np.moveaxis(windows, 2, 1)).sum(axis=1)
        is_across = on_all_axes[rows, peak] > 2 * power[rows, peak]
        has_steps = around[rows, np.minimum(2 * peak, power.shape[1] - 1)] > 0.15 * around[rows, peak]
        peak_hz = peak * rate_hz / length
        found.append(
            np.where(is_across & has_steps & (peak_hz < STEPS_HZ[0]), 2 * peak_hz, peak_hz)[rhythmic]
        )
    return np.concatenate(found)


def _power(values: np.ndarray) -> np.ndarray:
    """Returns the spectrum along the last axis."""
    return (
        np.abs(np.fft.rfft((values - values.mean(axis=-1, keepdims=True)) * np.hanning(values.shape[-1])))
        ** 2
    )
