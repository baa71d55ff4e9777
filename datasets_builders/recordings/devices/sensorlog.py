"""SensorLog: one wide table from an iPhone. Its activity column is the phone's own guess."""

from datasets_builders.recordings.devices.base import Device, Head, Sign


def recognise(head: Head) -> Device | None:
    if not any(
        name.startswith(("accelerometeraccelerationx", "motionuseraccelerationx")) for name in head.names
    ):
        return None
    return Device("SensorLog", ignored_roles=("activity",), sign=lambda _: Sign(True, "SensorLog's header"))
