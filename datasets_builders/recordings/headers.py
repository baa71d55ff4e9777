"""What the name of a column says about its content."""

import dataclasses
import re
from collections.abc import Sequence

from datasets_builders.errors import InputError, unknown
from datasets_builders.reading.names import squash
from datasets_builders.recordings.devices import recognise
from datasets_builders.recordings.devices.base import Device, Head
from datasets_builders.recordings.vocabulary import SENSORS, sensor_in_name, sensor_named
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
    device = recognise(Head(file_stem, [squash(name) for name in names]))
    file_sensor = device.file_sensor or sensor_in_name(file_stem)[0]
    taken = {squash(name) for name in overrides.values()}
    candidates: dict[str, list[tuple[int, Column]]] = {}
    for index, name in enumerate(names):
        if squash(name) not in taken and (meaning := _meaning(name, device, file_sensor)):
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
    return Header(columns, device, bare, tuple(doubts))


def _meaning(name: str, device: Device, file_sensor: str | None) -> tuple[str, int, str | None] | None:
    """Returns a column's role, its rank among rivals for that role, and its unit."""
    for number, (stem, unit) in enumerate(_readings(name)):
        found = _channel(stem, unit, device, file_sensor) or _other_role(stem, device)
        # Words after the name are a unit or part of another name: `acc_x_g`, but not `acc_x_mean`.
        if found and (number == 0 or _unit(found[0], unit)):
            role, rank = found
            return role, rank, _unit(role, unit) or _implied_unit(role, stem, device)
    return None


def _readings(name: str) -> list[tuple[str, str]]:
    """Returns the ways to see `name` as a stem and a unit, the plainest first."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]\W*", name.strip()):
        stem, unit = squash(bracketed[1]), squash(bracketed[2])
        return [(stem + unit, "") if unit in ("x", "y", "z") else (stem, unit)]
    words = [squash(word) for word in re.split(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z])", name)]
    words = [word for word in words if word not in ("", "in")]
    return [("".join(words[:count]), "".join(words[count:])) for count in range(len(words), -1, -1)]


def _channel(stem: str, unit: str, device: Device, file_sensor: str | None) -> tuple[str, int] | None:
    stem = stem.replace("axis", "")
    if stem in ("x", "y", "z"):
        by_unit = next((sensor for sensor in ("gyro", "mag") if _unit(sensor, unit)), "acc")
        return f"{file_sensor or by_unit}_{stem}", 2
    for word, axis in ((stem[:-1], stem[-1:]), (stem[1:], stem[:1])):
        if axis in ("x", "y", "z") and (sensor := sensor_named(word)):
            return f"{sensor}_{axis}", 0
    if stem[-1:] in ("x", "y", "z") and (sensor := {**_LETTERS, **device.letters}.get(stem[:-1])):
        return f"{sensor}_{stem[-1]}", 1
    return None


def _other_role(stem: str, device: Device) -> tuple[str, int] | None:
    for role, spellings in _OTHER_ROLES.items():
        if stem in spellings and role not in device.ignored_roles:
            return role, spellings.index(stem)
    return None


def _unit(role: str, text: str) -> str | None:
    return unit_named(_quantity(role), text)


def _quantity(role: str) -> str:
    return role.rpartition("_")[0] or role


def _implied_unit(role: str, stem: str, device: Device) -> str | None:
    if role == "time":
        return _unit(role, stem.removesuffix("elapsed"))
    if stem.startswith(("gf", "gforce")):
        return "g"
    return device.units.get(_quantity(role))
