"""Apple's Core Motion, as many small iOS apps log it: `userAcceleration.x`, `gravity.x`, `rotationRate.x`."""

import re

from datasets_builders.recordings.devices.base import Device, Head, Sign

_COLUMNS = ("(?:motion)?useracc(?:el|eleration)?xg?", "(?:motion)?grav(?:ity)?xg?")


def recognise(head: Head) -> Device | None:
    if not all(any(re.fullmatch(spelling, name) for name in head.names) for spelling in _COLUMNS):
        return None
    return Device(
        "Core Motion", sign=lambda metadata, unit: Sign(True, "Core Motion's names") if unit == "g" else None
    )
