"""Notices input that is unlike the training data, and names the likely cause."""

from typing import Any

import numpy as np

from datasets_builders.signals.channels import STANDARD_GRAVITY as _G
from harjax.config import Config
from harjax.data.profile import DIRECTION_STEPS, DIRECTIONS
from harjax.features.gravity import LEAST_GRAVITY

# In m/s². Gravity in g would be 1.
_SURELY_NO_GRAVITY = 0.75
_FAR_DEGREES = 40
_ORIENTATION_FREE = {"magnitude", "two_directional", "upright", "aligned"}
# Fewer moving windows than this say nothing of how the phone is carried, or of the cadence.
_LEAST_WINDOWS = 5


def drift_warnings(
    measured: dict[str, np.ndarray], profile: dict[str, Any], config: Config, *, unit_is_stated: bool = False
) -> list[str]:
    """Compares the `traits` of converted windows with a checkpoint's profile, at each position."""
    warnings = []
    for position in dict.fromkeys(name.rpartition(".")[0] for name in measured):
        what = f"The input at the position {position}" if position else "The input"
        causes = _causes(_at(position, measured), _at(position, profile), config, unit_is_stated)
        warnings += [f"{what} is far from the training data: {cause}" for cause in causes]
    return warnings


def _at(position: str, by_name: dict[str, Any]) -> dict[str, Any]:
    """Returns the traits of one position, without its prefix."""
    return {
        name.rpartition(".")[2]: value
        for name, value in by_name.items()
        if name.rpartition(".")[0] == position
    }


def _causes(
    measured: dict[str, np.ndarray], profile: dict[str, Any], config: Config, unit_is_stated: bool
) -> list[str]:
    # With the wrong unit or no gravity, direction and cadence are off as well and would only mislead.
    least = LEAST_GRAVITY if unit_is_stated else _SURELY_NO_GRAVITY
    is_guessed = config.guess_gravity and np.median(measured.get("gravity", [_G])) < least
    fault = None if is_guessed else _gravity(measured, profile, unit_is_stated)
    causes: list[str | None] = (
        [fault] if fault else [_orientation(measured, profile, config), _cadence(measured, profile)]
    )
    causes.append(_turning(measured, profile))
    if not any(causes) and "movement" in measured and "movement" in profile:
        typical, most = np.median(measured["movement"]), profile["movement"][2]
        if typical > 1.5 * most:
            causes.append(
                f"it moves by {typical:.3g} m/s², and training windows by up to {most:.3g}. "
                "Likely an activity or a place on the body that the model has not met"
                + ("." if unit_is_stated else ", or a wrong --acc_unit.")
            )
    return [cause for cause in causes if cause]


def _gravity(measured: dict[str, np.ndarray], profile: dict[str, Any], unit_is_stated: bool) -> str | None:
    if "gravity" not in measured or "gravity" not in profile:
        return None
    size, expected = np.median(measured["gravity"]), profile["gravity"][1]
    if expected < _G / 2:
        cause = "Likely the model learned from arrays in g, or without gravity: train it again."
        return (
            f"gravity measures {size:.3g} m/s², and {expected:.3g} in training. {cause}"
            if size > _G / 2
            else None
        )
    if 0.75 < size / expected < 1.33:
        return None
    # A swinging limb adds centripetal acceleration. A stated unit that the values contradict was refused in reading.
    if size > expected and unit_is_stated and np.median(measured.get("movement", [0])) > 0.1 * size:
        return None
    if size > expected:
        cause = "Likely a wrong unit: check --acc_unit."
    elif abs(np.log(max(size, 1e-9) * _G / expected)) < 0.2:
        cause = "Likely the unit is g and not m/s²: check --acc_unit."
    else:
        cause = "Likely gravity is missing: record the total acceleration."
    return f"gravity measures {size:.3g}, not {expected:.3g} m/s². {cause}"


def _orientation(measured: dict[str, np.ndarray], profile: dict[str, Any], config: Config) -> str | None:
    indifferent = set(config.features or config.columns or ()) <= _ORIENTATION_FREE or config.rotation == 180
    if indifferent or "gravity" not in profile or profile["gravity"][1] < _G / 2:
        return None
    # Augmentation turns a window by half its limit on average.
    limit = np.cos(np.radians(_FAR_DEGREES + (config.rotation or 0) / 2))
    for name, kind, least in zip(DIRECTIONS, ("moving windows", "windows"), (_LEAST_WINDOWS, 1), strict=True):
        if len(measured.get(name, ())) < least or f"{name}s" not in profile:
            continue
        known = np.array(profile[f"{name}s"]) / DIRECTION_STEPS
        cosines = measured[name] @ (known / np.maximum(np.linalg.norm(known, axis=1, keepdims=True), 1e-6)).T
        far, far_if_flipped = (np.mean((sign * cosines).max(axis=1) < limit) for sign in (1, -1))
        if far > 0.5:
            sign = "the sign is the other platform's (--acc_sign), or " if far_if_flipped < 0.1 else ""
            return (
                f"in {far:.0%} of the {kind} gravity points where it seldom or never did. Likely {sign}the phone is "
                "carried another way. Training with --rotation=180 makes a model robust to that."
            )
    return None


def _turning(measured: dict[str, np.ndarray], profile: dict[str, Any]) -> str | None:
    if "turning" not in measured or "turning" not in profile:
        return None
    fast, most = np.percentile(measured["turning"], 90), profile["turning"][2]
    if fast <= 4 * most or not most:
        return None
    return (
        f"it turns at {fast:.3g} rad/s, and training windows at up to {most:.3g}. "
        "Likely the unit is deg/s: check --gyro_unit."
    )


def _cadence(measured: dict[str, np.ndarray], profile: dict[str, Any]) -> str | None:
    if len(measured.get("cadence_hz", ())) < _LEAST_WINDOWS or "cadence_hz" not in profile:
        return None
    typical, (low, _, high) = np.median(measured["cadence_hz"]), profile["cadence_hz"]
    if low <= typical <= high:
        return None
    return (
        f"its movement centres on {typical:.2g} Hz, outside {low:.2g} to {high:.2g}. Likely a wrong rate "
        "(check --rate_hz and --time_unit), or movement that the model has not met."
    )
