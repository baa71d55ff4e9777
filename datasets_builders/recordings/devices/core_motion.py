"""Apple's Core Motion, as many small iOS apps log it: `userAcceleration.x`, `gravity.x`, `rotationRate.x`."""

from datasets_builders.recordings.devices.base import Device, Head, Sign


def recognise(head: Head) -> Device | None:
    if not {"useraccelerationx", "gravityx"} <= set(head.names):
        return None
    return Device(
        "Core Motion", sign=lambda metadata, unit: Sign(True, "Core Motion's names") if unit == "g" else None
    )
