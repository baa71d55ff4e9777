"""What the name of a column or a file says about its content."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

from datasets_builders.errors import InputError, unknown
from datasets_builders.signals.channels import channel_names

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
_LETTERS = {"a": "acc", "gf": "acc", "w": "gyro", "g": "gyro", "b": "mag", "m": "mag"}
# Where a table has several of these for one role, the earliest serves.
_OTHER_ROLES = {
    "time": (
        *("secondselapsed", "timesincestart", "loggingtime", "time", "timestamp", "datetime", "elapsedtime"),
        *(
            "timeelapsed",
            "elapsed",
            "unixtime",
            "epoch",
            "t",
            "ts",
            "seconds",
            "milliseconds",
            "millis",
            "date",
        ),
    ),
    "subject": tuple(
        word + suffix
        for word in ("subject", "participant", "user", "person", "volunteer", "subj")
        for suffix in ("", "id", "name", "number", "no")
    ),
    "activity": ("activity", "activityname", "activitylabel", "label", "class", "activitytype", "activityid"),
    "recording": tuple(word + suffix for word in ("recording", "trial", "session") for suffix in ("", "id")),
}
_UNITS = {
    "time": {
        "s": "s|sec|secs|seconds?",
        "ms": "ms|msec|millis|milliseconds?",
        "us": "[uμ]s|[uμ]sec|micros|microseconds?",
        "ns": "ns|nsec|nanos|nanoseconds?",
        "min": "min|mins|minutes?",
        "h": "h|hours?",
    },
    "acc": {"m/s2": "ms2|mss|mps2|msec2", "g": "g|gs", "mg": "mg"},
    "gyro": {"rad/s": "rads|radsec|rads1|radps", "deg/s": "degs|degsec|degs1|degreess|dps"},
    "mag": {"uT": "[uμ]t"},
}
_UNIT_KIND = {"body_acc": "acc", "gravity": "acc"}
_ROLES = (*_OTHER_ROLES, *channel_names(SENSORS))


@dataclasses.dataclass(frozen=True)
class Column:
    """A column in use: its place, its name as written, and the unit if the name gives one."""

    index: int
    name: str
    unit: str | None = None


@dataclasses.dataclass(frozen=True)
class Header:
    """The meaning of a header row.

    Attributes:
        columns: By role: `time`, `subject`, `activity`, `recording` or a channel.
        app: The app that writes such a header, where that changes how the values are read.
        bare: Whether the axes are just x, y and z, and nothing names their sensor.
        doubts: Reasons why the row cannot be used as it is.
    """

    columns: dict[str, Column]
    app: str | None
    bare: bool
    doubts: tuple[str, ...]

    @property
    def sensors(self) -> list[str]:
        return [name for name in SENSORS if all(axis in self.columns for axis in channel_names([name]))]


def squash(name: str) -> str:
    """Reduces a name to its letters and digits."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.replace("°", "deg")).casefold())


def sensor_in_name(stem: str) -> tuple[str | None, str]:
    """Returns the sensor that a file's name mentions, and the rest of the name."""
    words = [squash(word) for word in re.split(r"[\W_]+", stem) if word]
    for length in (2, 1):
        for first in range(len(words) - length + 1):
            if sensor := _sensor("".join(words[first : first + length])):
                return sensor, " ".join(words[:first] + words[first + length :])
    return None, stem


def parse_overrides(headers: Sequence[str] | None) -> dict[str, str]:
    """Turns `--headers` into a column name for each role; an empty name means that there is none."""
    overrides = {}
    for item in headers or ():
        role, equals, name = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--headers takes role=column, such as subject=Who, and got {item!r}.")
        if role not in _ROLES:
            raise unknown("role in --headers", role, _ROLES)
        overrides[role] = name
    return overrides


def read_header(names: Sequence[str], file_stem: str, overrides: dict[str, str]) -> Header:
    """Gives a role to each column whose name is known."""
    app = _app([squash(name) for name in names])
    file_sensor = sensor_in_name(file_stem)[0]
    if app == "Sensor Logger" and file_sensor == "acc" and "total" not in squash(file_stem):
        file_sensor = "body_acc"
    taken = {squash(name) for name in overrides.values()}
    candidates: dict[str, list[tuple[int, Column]]] = {}
    for index, name in enumerate(names):
        if squash(name) not in taken and (meaning := _meaning(name, app, file_sensor)):
            role, rank, unit = meaning
            candidates.setdefault(role, []).append((rank, Column(index, name, unit)))
    for role, wanted in overrides.items():
        candidates[role] = [
            (0, Column(index, name, next(filter(None, (_unit(role, u) for _, u in _readings(name))), None)))
            for index, name in enumerate(names)
            if wanted and squash(wanted) in (squash(name), _readings(name)[0][0])
        ]

    columns = {}
    doubts = [
        f"there is no column {name!r}" for role, name in overrides.items() if name and not candidates[role]
    ]
    for role, found in candidates.items():
        best = [column for rank, column in found if rank == min(rank for rank, _ in found)]
        if len(best) > 1:
            doubts.append(f"both {best[0].name!r} and {best[1].name!r} could be {role}")
        if best:
            columns[role] = best[0]
    bare = not file_sensor and "acc_x" in columns and _readings(columns["acc_x"].name)[0][0] == "x"
    return Header(columns, app, bare, tuple(doubts))


def _app(names: list[str]) -> str | None:
    if "secondselapsed" in names:
        return "Sensor Logger"
    if any(name.startswith("gfx") for name in names):
        return "Physics Toolbox"
    if any(name.startswith(("accelerometeraccelerationx", "motionuseraccelerationx")) for name in names):
        return "SensorLog"
    return None


def _meaning(name: str, app: str | None, file_sensor: str | None) -> tuple[str, int, str | None] | None:
    """Returns a column's role, its rank among rivals for that role, and its unit."""
    for number, (stem, unit) in enumerate(_readings(name)):
        found = _channel(stem, unit, app, file_sensor) or _other_role(stem, app)
        # Words after the name are a unit or part of another name: `acc_x_g`, but not `acc_x_mean`.
        if found and (number == 0 or _unit(found[0], unit)):
            role, rank = found
            return role, rank, _unit(role, unit) or _implied_unit(role, stem, app)
    return None


def _readings(name: str) -> list[tuple[str, str]]:
    """Returns the ways to see `name` as a stem and a unit, the plainest first."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]\W*", name.strip()):
        stem, unit = squash(bracketed[1]), squash(bracketed[2])
        return [(stem + unit, "") if unit in ("x", "y", "z") else (stem, unit)]
    words = [squash(word) for word in re.split(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z])", name)]
    words = [word for word in words if word not in ("", "in")]
    return [("".join(words[:count]), "".join(words[count:])) for count in range(len(words), -1, -1)]


def _channel(stem: str, unit: str, app: str | None, file_sensor: str | None) -> tuple[str, int] | None:
    stem = stem.replace("axis", "")
    if stem in ("x", "y", "z"):
        by_unit = next((sensor for sensor in ("gyro", "mag") if _unit(sensor, unit)), "acc")
        return f"{file_sensor or by_unit}_{stem}", 2
    for word, axis in ((stem[:-1], stem[-1:]), (stem[1:], stem[:1])):
        if axis in ("x", "y", "z") and (sensor := _sensor(word)):
            return f"{sensor}_{axis}", 0
    if stem[-1:] in ("x", "y", "z") and (sensor := _LETTERS.get(stem[:-1])):
        return f"{'body_acc' if app == 'Physics Toolbox' and stem[:-1] == 'a' else sensor}_{stem[-1]}", 1
    return None


def _other_role(stem: str, app: str | None) -> tuple[str, int] | None:
    for role, spellings in _OTHER_ROLES.items():
        # SensorLog's activity column is the phone's own guess.
        if stem in spellings and not (app == "SensorLog" and role == "activity"):
            return role, spellings.index(stem)
    return None


def _sensor(word: str) -> str | None:
    return next((sensor for sensor, pattern in _SENSORS.items() if re.fullmatch(pattern, word)), None)


def _unit(role: str, text: str) -> str | None:
    kind = role.rpartition("_")[0] or role
    units = _UNITS.get(_UNIT_KIND.get(kind, kind), {})
    return next((unit for unit, pattern in units.items() if re.fullmatch(pattern, text)), None)


def _implied_unit(role: str, stem: str, app: str | None) -> str | None:
    if role == "time":
        return _unit(role, stem.removesuffix("elapsed"))
    if stem.startswith(("gf", "gforce")):
        return "g"
    if app in ("Sensor Logger", "Physics Toolbox"):
        return _unit(role, "ms2") or _unit(role, "rads")
    return None
