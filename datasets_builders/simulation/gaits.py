"""Simulated people who carry a phone through seven gaits.

A gait is a few harmonics of the step rate along the body's axes. Each person bends those to a build, a
cadence and a style of their own, and carries the phone at their own angle. The three walks differ by
little more than people do, so that they are hard to tell apart in a stranger.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from datasets_builders.signals.channels import STANDARD_GRAVITY

RATE_HZ = 100.0

_SEED = 2016
_SECONDS = 38
_NOISE = 0.35


@dataclasses.dataclass(frozen=True)
class _Gait:
    """Steps a second, amplitudes in m/s², and the height and phase of harmonics 2 to 4 beside the first."""

    cadence_hz: float
    vertical: float
    forward: float
    sideways: float
    overtones: tuple[float, float, float]
    phases: tuple[float, float, float]


_GAITS = {
    "jumping": _Gait(1.9, 9.0, 1.4, 0.6, (0.45, 0.15, 0.05), (0.1, 0.3, 0.4)),
    "running": _Gait(2.7, 7.5, 3.4, 1.8, (0.35, 0.20, 0.10), (0.7, 1.3, 2.0)),
    "walking": _Gait(1.8, 2.6, 1.7, 0.9, (0.40, 0.25, 0.12), (1.2, 2.2, 3.0)),
    "step_walking": _Gait(1.68, 2.4, 1.15, 1.05, (0.46, 0.25, 0.12), (0.95, 2.0, 3.0)),
    "walking_quickly": _Gait(2.06, 3.4, 2.3, 1.05, (0.40, 0.28, 0.15), (1.3, 2.4, 3.1)),
    "walking_downstairs": _Gait(1.9, 3.7, 1.4, 1.1, (0.62, 0.38, 0.20), (0.2, 0.6, 1.0)),
    "walking_upstairs": _Gait(1.55, 2.9, 1.4, 1.2, (0.30, 0.12, 0.06), (2.4, 3.8, 0.5)),
}
CLASSES = tuple(_GAITS)


def simulate_person(person: int) -> Iterator[np.ndarray]:
    """Yields one recording [time, 3] in m/s² for each of `CLASSES`. The number is the seed."""
    rng = np.random.default_rng([_SEED, person])
    build, tempo = rng.lognormal(0, 0.12), rng.lognormal(0, 0.05)
    style = rng.normal(0, 0.25, (3, 4))
    # Roughly upright in a pocket, facing any way.
    carry = Rotation.from_rotvec(rng.normal(0, 0.45, 3)) * Rotation.from_euler(
        "z", rng.uniform(-np.pi, np.pi)
    )
    for gait in _GAITS.values():
        body = build * _body_motion(gait, tempo, style, rng) + (0, 0, STANDARD_GRAVITY)
        slip = Rotation.from_rotvec(rng.normal(0, 0.08, 3))
        yield (body @ (slip * carry).as_matrix().T + rng.normal(0, _NOISE, body.shape)).astype(np.float32)


def _body_motion(gait: _Gait, tempo: float, style: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Returns acceleration [time, 3] along the body's forward, sideways and upward axes."""
    time = np.arange(round(_SECONDS * RATE_HZ)) / RATE_HZ

    def drift(spread: float) -> np.ndarray:
        knots = np.arange(0, _SECONDS + 2, 2)
        return np.interp(time, knots, rng.lognormal(0, spread, len(knots)))

    cadence_hz = gait.cadence_hz * tempo * rng.lognormal(0, 0.02) * drift(0.03)
    step = (2 * np.pi * (np.cumsum(cadence_hz) / RATE_HZ + rng.uniform(0, 2)))[:, None]
    axes = []
    # The body sways once in two steps, and its forward push leads the bounce.
    for amplitude, angle, habit in zip(
        (gait.forward, gait.sideways, gait.vertical), (step + 1.1, step / 2, step), style, strict=True
    ):
        heights = np.array([1, *(gait.overtones * rng.lognormal(0, 0.15, 3))])
        wave = np.cos((angle * np.arange(1, 5) + (0, *gait.phases) + habit).astype(np.float32)) @ heights
        axes.append(amplitude * rng.lognormal(0, 0.08) * drift(0.1) * wave)
    return np.stack(axes, axis=1)
