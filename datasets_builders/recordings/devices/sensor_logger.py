"""Sensor Logger: a file for each sensor, and Metadata.csv."""

from collections.abc import Mapping

from datasets_builders.reading.names import squash
from datasets_builders.recordings.devices.base import SI_UNITS, Device, Head, Sign
from datasets_builders.recordings.vocabulary import sensor_in_name

NAME = "Sensor Logger"


def recognise(head: Head) -> Device | None:
    if "secondselapsed" not in head.names:
        return None
    # Accelerometer.csv lacks gravity. TotalAcceleration.csv, on Android, has it.
    linear = sensor_in_name(head.stem)[0] == "acc" and "total" not in squash(head.stem)
    return Device(NAME, SI_UNITS, file_sensor="body_acc" if linear else None, sign=_sign)


def _sign(metadata: Mapping[str, str]) -> Sign | None:
    if "platform" not in metadata:
        return None
    return Sign(metadata["platform"] == "ios" and metadata.get("standardisation") != "true", "Metadata.csv")
