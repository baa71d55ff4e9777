"""One file for each app or wearable. To add one, write its `recognise` and list it here."""

from datasets_builders.recordings.devices import physics_toolbox, sensor_logger, sensorlog
from datasets_builders.recordings.devices.base import Device, Head

_DEVICES = (sensor_logger, physics_toolbox, sensorlog)


def recognise(head: Head) -> Device:
    """Returns what is known of whatever wrote a file that starts so, which may be nothing."""
    return next(filter(None, (module.recognise(head) for module in _DEVICES)), Device())
