"""The words that people use for sensors."""

import re

from datasets_builders.reading.names import squash

_ACC = "acc|accl|accel|acceleration|accelerometer"
# Names are compared in lower case, without accents, spaces or punctuation.
_SENSORS = {
    "acc": f"(?:total|raw|accelerometer)?(?:{_ACC})|gforce",
    "gyro": "(?:body)?(?:gyr|gyro|gyroscope)(?:rotation)?|rotationrate|angular(?:velocity|rate)",
    "body_acc": f"(?:l|lin|linear|body|user|motionuser)(?:{_ACC})",
    "gravity": "gra|grav|(?:motion)?gravity",
    "mag": "mag|magnetometer|magneticfield",
}
SENSORS = tuple(_SENSORS)


def sensor_named(word: str) -> str | None:
    """Returns the sensor that a squashed word means."""
    return next((sensor for sensor, pattern in _SENSORS.items() if re.fullmatch(pattern, word)), None)


def sensor_in_name(stem: str) -> tuple[str | None, str]:
    """Returns the sensor that a file's name mentions, and the rest of the name."""
    words = [squash(word) for word in re.split(r"[\W_]+", stem) if word]
    for length in (2, 1):
        for first in range(len(words) - length + 1):
            if sensor := sensor_named("".join(words[first : first + length])):
                return sensor, " ".join(words[:first] + words[first + length :])
    return None, stem
