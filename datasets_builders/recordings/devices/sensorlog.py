"""SensorLog: one wide table from an iPhone or an Apple Watch."""

from datasets_builders.recordings.devices.base import Device, Head, Sign

_ACCELERATIONS = ("accelerometeraccelerationx", "motionuseraccelerationx")


def recognise(head: Head) -> Device | None:
    if not any(name.startswith(_ACCELERATIONS) for name in head.names):
        return None
    names = {r"^(activity|label|class).*": ""}  # The phone's own guess, and a tag that is seldom set.
    if not any(name.startswith("gyrorotationx") for name in head.names):  # A watch has no raw gyroscope.
        names["^motionRotationRate"] = "gyro"
    if not any(name.startswith("loggingtime") for name in head.names):
        names["^accelerometerTimestamp_sinceReboot"] = "seconds"
    return Device(
        "SensorLog", head.renamed(names), sign=lambda metadata, unit: Sign(True, "SensorLog's header")
    )
