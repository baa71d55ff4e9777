"""What the name of a column says about its content."""

import dataclasses
import functools
import re
from collections.abc import Sequence

from datasets_builders.reading.names import squash
from datasets_builders.recordings.devices.base import Device
from datasets_builders.recordings.tables.overrides import AXES
from datasets_builders.recordings.vocabulary import SENSORS, sensor_named
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.units import unit_named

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
            *("micros", "microseconds", "nanos", "nanoseconds"),
            "date",
            *("timestamps", "times", "unixtimestamp", "attrtime"),
        ),
    ),
    "subject": tuple(
        word + suffix
        for word in ("subject", "participant", "user", "person", "volunteer", "subj")
        for suffix in ("", "id", "name", "number", "no")
    ),
    "activity": ("activity", "activityname", "activitylabel", "label", "class", "activitytype", "activityid"),
    "recording": tuple(word + suffix for word in ("recording", "trial", "session") for suffix in ("", "id")),
    "position": (
        *("position", "placement", "bodyposition", "bodylocation", "sensorposition", "sensorlocation"),
        *("sensorid", "device", "deviceid"),
    ),
    "sensor": ("sensortype", "sensor", "sensorname", "type"),
}
# The unit of a column that is a device's `Counter`.
TICKS = "ticks"
_BARE_AXIS = "(?:attr|value)?([xyz])"
# Words after a name that add nothing to it.
_FILLERS = ("list", "value", "values")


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
        columns: By role: `time`, `subject`, `activity`, `recording`, `position`, `sensor` or a channel. A second
            column of time is `other_time`, and the number of a window that came ready cut is `clip`.
        device: What is known of the app that writes such a header.
        bare: Whether the axes are just x, y and z, and nothing names their sensor.
        doubts: Reasons why the row cannot be used as it is.
    """

    columns: dict[str, Column]
    device: Device
    bare: bool
    doubts: tuple[str, ...]

    @property
    def sensors(self) -> list[str]:
        return [name for name in SENSORS if all(axis in self.columns for axis in channel_names([name]))]


def spelt(role: str, name: str) -> bool:
    """Tells whether a column's name is one of the usual names for a role other than a channel."""
    return (_meaning(name, None) or [None])[0] == role


def channel_named(name: str) -> str | None:
    """Returns the channel that a column's name usually means."""
    role = (_meaning(name, None) or [""])[0]
    return role if role in AXES else None


def read_header(
    written: Sequence[str],
    plain: Sequence[str],
    device: Device,
    sensor: str | None,
    overrides: dict[str, str],
) -> Header:
    """Gives a role to each column whose name is known.

    Args:
        written: The names in the file, by which `overrides` and messages go.
        plain: The same in the usual words, with any units, by which roles are found.
        device: What wrote the file.
        sensor: What the file's name says that columns called x, y and z hold.
        overrides: From `parse_overrides`.
    """
    chosen = {role: places_of(wanted, written) for role, wanted in overrides.items()}
    taken = {index for places in chosen.values() for index in places}
    candidates: dict[str, list[tuple[int, Column]]] = {}
    for index, name in enumerate(plain):
        if index not in taken and (meaning := _meaning(name, sensor)):
            role, rank, unit = meaning
            candidates.setdefault(role, []).append((rank, Column(index, written[index] or name, unit)))
    for role, places in chosen.items():
        candidates[role] = [(0, Column(at, written[at] or role, _unit_in(plain[at], role))) for at in places]

    columns = {}
    doubts = [f"there is no column {name!r}" for role, name in overrides.items() if name and not chosen[role]]
    for role, found in candidates.items():
        best = [column for rank, column in found if rank == min(rank for rank, _ in found)]
        if len(best) > 1:
            first, second = (f"{column.name!r} (column {column.index + 1})" for column in best[:2])
            doubts.append(f"both {first} and {second} could be {role}")
        if best:
            columns[role] = best[0]
        if role == "time" and (others := [pair for pair in found if pair[1] not in best]):
            columns["other_time"] = min(others, key=lambda pair: pair[0])[1]
    if device.counter and "time" not in columns and "time" not in overrides:
        columns["time"] = Column(device.counter.index, written[device.counter.index], TICKS)
    bare = (
        "acc_x" in columns
        and "acc_x" not in overrides
        and not sensor
        and is_bare(plain[columns["acc_x"].index])
    )
    return Header(columns, device, bare, tuple(doubts))


def is_bare(name: str) -> bool:
    """Tells whether a column is named for an axis alone."""
    return bool(re.fullmatch(_BARE_AXIS, _readings(name)[0][0]))


def places_of(wanted: str, written: Sequence[str]) -> list[int]:
    """Returns the columns that have a name, or else the one that has a number, counted from 1."""
    named = [
        at
        for at, name in enumerate(written)
        if wanted and squash(wanted) in (squash(name), _readings(name)[0][0])
    ]
    if exact := [at for at in named if written[at] == wanted]:
        return exact
    if not named and wanted.isdecimal() and 1 <= int(wanted) <= len(written):
        return [int(wanted) - 1]
    return named


def _unit_in(name: str, role: str) -> str | None:
    return next(filter(None, (_unit(role, unit) for _, unit in _readings(name))), None)


@functools.lru_cache(maxsize=4096)  # A study's files share their names.
def _meaning(name: str, file_sensor: str | None) -> tuple[str, int, str | None] | None:
    """Returns a column's role, its rank among rivals for that role, and its unit."""
    for number, (stem, unit) in enumerate(_readings(name)):
        found = _channel(stem, unit, file_sensor) or _other_role(stem)
        # Words after the name are a unit or part of another name: `acc_x_g`, but not `acc_x_mean`.
        if found and (number == 0 or _unit(found[0], unit)):
            role, rank = found
            return role, rank, _unit(role, unit) or _implied_unit(role, stem)
    return None


def _readings(name: str) -> list[tuple[str, str]]:
    """Returns the ways to see `name` as a stem and a unit, the plainest first."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]\W*", name.strip()):
        stem, unit = squash(bracketed[1]), squash(bracketed[2])
        return [(stem + unit, "") if unit in ("x", "y", "z") else (stem, unit)]
    words = [squash(word) for word in re.split(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z])", name)]
    words = [word for word in words if word not in ("", "in")]
    words = words[:-1] if len(words) > 1 and words[-1] in _FILLERS else words
    return [("".join(words[:count]), "".join(words[count:])) for count in range(len(words), -1, -1)]


def _channel(stem: str, unit: str, file_sensor: str | None) -> tuple[str, int] | None:
    stem = stem.replace("axis", "")
    if bare := re.fullmatch(_BARE_AXIS, stem):
        by_unit = next((sensor for sensor in ("gyro", "mag") if _unit(sensor, unit)), "acc")
        return f"{file_sensor or by_unit}_{bare[1]}", 2
    for word, axis in ((stem[:-1], stem[-1:]), (stem[1:], stem[:1])):
        if axis in ("x", "y", "z") and (sensor := sensor_named(word)):
            return f"{sensor}_{axis}", 0
    if stem[-1:] in ("x", "y", "z") and (sensor := _LETTERS.get(stem[:-1])):
        return f"{sensor}_{stem[-1]}", 1
    return None


def _other_role(stem: str) -> tuple[str, int] | None:
    for role, spellings in _OTHER_ROLES.items():
        if stem in spellings:
            return role, spellings.index(stem)
    if stem.endswith("time") and sensor_named(stem.removesuffix("time")):
        return "time", len(_OTHER_ROLES["time"])
    return None


def _unit(role: str, text: str) -> str | None:
    return unit_named(_quantity(role), text)


def _quantity(role: str) -> str:
    return role.rpartition("_")[0] or role


def _implied_unit(role: str, stem: str) -> str | None:
    if role == "time":
        return _unit(role, stem.removesuffix("elapsed"))
    if stem.startswith(("gf", "gforce")):
        return "g"
    return None
