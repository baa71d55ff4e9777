"""The words that people use for sensors, people, activities and places on the body."""

import functools
import re
from collections.abc import Iterable

from datasets_builders.reading.names import squash

_ACC = "acc|accl|accm|accel|acceleration|accelerometer"
# Names are compared in lower case, without accents, spaces or punctuation.
_SENSORS = {
    "acc": f"(?:total|raw|accelerometer)?(?:{_ACC})|gforce",
    "gyro": "(?:body)?(?:gyr|gyrm|gyro|gyroscope)(?:rotation)?|rotationrate|angular(?:velocity|rate)",
    "body_acc": f"(?:l|lin|linear|body|user|motionuser|free)(?:{_ACC})|(?:{_ACC})linear",
    "gravity": "gra|grav|(?:motion)?gravity",
    "mag": "mag|magm|magnetometer|magneticfield",
}
SENSORS = tuple(_SENSORS)
_ORIENTATIONS = "quat|quaternion|orientation|attitude|euler|rotationvector|compass"
_OTHER_SENSORS = (
    f"{_ORIENTATIONS}|barometer|pressure|location|gps|light"
    "|proximity|microphone|pedometer|heartrate|temperature|battery|annotation|metadata|headphone"
)
_GAITS = "walk(?!man)|wlk|jog|running|run$|sprint|.*stair|ups$|dws$"
_ACTIVITIES = (
    f"{_GAITS}|sit$|sitt|seated|stand(?!ard)|std$|lie$|lying|lay$|laying|sleep|rest$|resting|idle|still$|jump"
    "|cycl|bik|fall|squat|climb|driving|typing|eating|drink|danc|swim|rowing|push|pull|lunge|wave|turning"
)
MANNERS = ("up", "down", "to", "fast", "slow", "brisk", "forward", "backward", "ascending", "descending")
_PERSON = r"(?:p|s|u|id|pp|sub|subj|subject|user|participant|person|patient|proband|volunteer) ?\d+"
_OCCASIONS = "day|session|ses|trial|take|run|rec|recording|visit|week|test|testing|train|training|set|exp"
_OCCASION = rf"(?:{_OCCASIONS})\d*|20\d{{6,}}.*"
_PLACES = (
    "phone|smartphone|watch|smartwatch|sp|sw|wrist|ankle|hip|hips|waist|chest|back|thigh|shin|shank|foot|hand"
    "|arm|forearm|upperarm|head|pocket|bag|belt|torso|trunk|leg|knee|neck|lumbar"
    "|(?:front|back|trouser|jacket|shirt)pocket|armband|neckpouch|backpack|handbag|purse"
)
_POSITION = f"(?:left|right|lower|upper|l|r)?(?:{_PLACES})(?:left|right)?|left|right"
_DEVICE = "(?:smart)?(?:phone|watch)|sp|sw|left|right"
_SPLIT = "train|training|test|testing|val|valid|validation|dev"
# A date, seconds since 1970, or a hash.
_STAMP = r".*\d{8}.*|(?=.*\d.*\d)(?=.*\d[a-f])[0-9a-f]{6,}"


def words_in(name: str) -> list[str]:
    """Splits a name at punctuation and at capitals, as in `WatchGyroscope_2`, into squashed words."""
    return [squash(word) for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name) if word]


@functools.lru_cache(maxsize=4096)
def sensor_named(word: str) -> str | None:
    """Returns the sensor that a squashed word means."""
    return next((sensor for sensor, pattern in _SENSORS.items() if re.fullmatch(pattern, word)), None)


@functools.lru_cache(maxsize=4096)
def sensor_in_name(stem: str) -> tuple[str | None, str]:
    """Returns the sensor that a file's name mentions, and the rest of the name. `without_gravity` mentions none."""
    words = words_in(stem)
    for length in (3, 2, 1):
        for first in range(len(words) - length + 1):
            is_remark = first and words[first - 1] in ("with", "without", "no")
            if not is_remark and (sensor := sensor_named("".join(words[first : first + length]))):
                return sensor, " ".join(words[:first] + words[first + length :])
    return None, stem


def sensors_of(names: Iterable[str]) -> dict[str, str]:
    """Returns the sensor of each name that mentions one. Names that share a sensor stand for themselves."""
    sensors = {name: sensor for name in names if (sensor := sensor_in_name(name)[0])}
    return {
        name: name if list(sensors.values()).count(sensor) > 1 else sensor for name, sensor in sensors.items()
    }


def names_another_sensor(name: str) -> bool:
    """Tells whether a name ends in something that phones record and that is not motion."""
    return _ends_in(_OTHER_SENSORS, name)


def names_an_orientation(name: str) -> bool:
    """Tells whether a name ends in something that has an x, y and z and is not motion."""
    return _ends_in(_ORIENTATIONS, name)


def _ends_in(pattern: str, name: str) -> bool:
    words = [word for word in words_in(name) if not word.isdigit()]
    return any(re.fullmatch(pattern, "".join(words[-length:])) for length in (1, 2))


def is_activity(name: str) -> bool:
    """Tells whether a name has a word for an activity in it."""
    return any(re.match(_ACTIVITIES, word) for word in words_in(name))


def is_gait(name: str) -> bool:
    """Tells whether an activity's name says that people step."""
    return any(re.match(_GAITS, word) for word in words_in(name))


def is_person(name: str) -> bool:
    """Tells whether a name is like `p1` or `Subject 07`. `p1_2` is not, since it may be a session."""
    return bool(re.fullmatch(_PERSON, " ".join(words_in(name))))


def is_occasion(name: str) -> bool:
    """Tells whether a name is like `day1`, `trial_2` or a date."""
    return bool(re.fullmatch(_OCCASION, squash(name)))


def is_position(name: str) -> bool:
    """Tells whether a name is a place on the body, or a device that has a usual place."""
    return bool(re.fullmatch(_POSITION, squash(name)))


def is_numbered_position(name: str) -> bool:
    """As `is_position`, for a folder that may have a number after it, such as `wrist34`."""
    return is_position(name) or bool(re.fullmatch(rf"(?:{_PLACES})\d+", squash(name)))


def is_device(name: str) -> bool:
    """Tells whether a name is that of one of two devices, such as `watch` or `left`."""
    return bool(re.fullmatch(_DEVICE, squash(name)))


def is_split(name: str) -> bool:
    """Tells whether a name is like `train` or `validation`."""
    return bool(re.fullmatch(_SPLIT, squash(name)))


def is_stamp(name: str) -> bool:
    """Tells whether a program made a name, from a time or a hash."""
    return any(re.fullmatch(_STAMP, word) for word in (squash(name), *words_in(name)))
