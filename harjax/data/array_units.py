"""Checks the units of a user's arrays, by the physical tests that the readers of files apply.

Another unit is refused and not converted, since the model would later be given unconverted arrays to predict.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from datasets_builders.signals import physics
from datasets_builders.signals.channels import at_position, positions_in
from datasets_builders.signals.units import TO_SI
from harjax.errors import InputError

# Windows as [samples, channels], each without its padding.
Clips = Sequence[np.ndarray]


def shows_gravity(clips: Clips, channels: Sequence[str], rate_hz: float) -> bool:
    """Whether the acceleration includes gravity. It is assumed to, unless its steady part is near zero.

    Raises:
        InputError: If its steady part looks like gravity in another unit, or like raw counts.
    """
    levels = {
        name: physics.level((values, max(rate_hz, 1)) for values in vectors)
        for name, vectors in _vectors(clips, channels, "acc")
    }
    for name, level in levels.items():
        steady = f"The steady part of {name} is {level.steady:.3g}"
        other_names = (
            "If it has been standardised, or is no acceleration, give it other names with channels=."
        )
        for unit in ("g", "mg"):
            if physics.fits(level, TO_SI[unit]):
                raise InputError(
                    f"{steady}, which looks like gravity in {unit}, and harjax takes m/s². "
                    f"Multiply it by {TO_SI[unit]:g}.\n"
                    f"If it is m/s² without gravity, pass gravity=False. {other_names}"
                )
        if physics.in_g(level.steady, 1) > physics.BEYOND_RANGE:
            raise InputError(f"{steady}, far beyond gravity. Convert raw counts to m/s².\n{other_names}")
    return not levels or any(physics.in_g(level.steady, 1) >= physics.NO_GRAVITY for level in levels.values())


def check_angular_velocity(clips: Clips, channels: Sequence[str]) -> None:
    """Refuses values that are too large for rad/s."""
    for name, vectors in _vectors(clips, channels, "gyro"):
        if (fastest := np.percentile(np.abs(np.concatenate(vectors)).max(axis=1), 98)) > physics.FASTEST_TURN:
            raise InputError(
                f"{name} reaches {fastest:,.0f}, which is too fast for rad/s. If it is in deg/s, apply np.deg2rad."
            )


def _vectors(clips: Clips, channels: Sequence[str], sensor: str) -> Iterator[tuple[str, Clips]]:
    """Yields a name and the three axes of a sensor, at each position that has it."""
    axes = [f"{sensor}_{axis}" for axis in "xyz"]
    for names in [axes, *(at_position(position, axes) for position in positions_in(channels))]:
        if set(names) <= set(channels):
            columns = [channels.index(name) for name in names]
            yield names[0].removesuffix("_x"), [clip[:, columns] for clip in clips]
