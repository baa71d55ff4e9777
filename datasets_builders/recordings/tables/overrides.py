"""`--headers`: what the user says that columns hold."""

import re
from collections.abc import Mapping, Sequence

from datasets_builders.errors import InputError, unknown
from datasets_builders.recordings.vocabulary import SENSORS
from datasets_builders.signals.channels import channel_names, position_and_name

AXES = channel_names(SENSORS)
_ROLES = ("time", "subject", "activity", "recording", "position", "sensor", *AXES, "signal")
_OF_INTERVALS = ("start", "end", "duration", "activity", "subject", "recording")
_OTHER_WORDS = {"label": "activity", "file": "recording"}


def parse_overrides(headers: Sequence[str] | None, *, intervals: bool = False) -> dict[str, str]:
    """Returns a column's name or number for each role; empty means that there is none.

    A channel of one position is called as in a window, `ankle.acc_x`. A table of `intervals` has other roles.
    """
    overrides: dict[str, str] = {}
    for item in headers or ():
        role, equals, name = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--headers takes role=column, such as subject=Who or time=1, and got {item!r}.")
        role = _OTHER_WORDS.get(role, role)
        known = (*_OF_INTERVALS, *_ROLES) if intervals else _ROLES
        if role in _OF_INTERVALS and role not in known:
            raise InputError(
                f"{role} in --headers is for a table of labels. Give that a [[files]] of its own in study.toml, "
                "with the headers start, end and activity."
            )
        if position_and_name(role)[1] not in known:
            raise unknown("role in --headers", role, known)
        if name and name in (other for own, other in overrides.items() if own != role) and is_axis(role):
            raise InputError(
                f"--headers gives the column {name} two roles. Give each axis its own; for files that differ, "
                "`harjax inspect --write_study` drafts a study.toml."
            )
        overrides[role] = name
    return overrides


def is_axis(role: str) -> bool:
    """Tells whether a role is a channel, of a position or of none."""
    return position_and_name(role)[1] in AXES


def for_each_position(overrides: Mapping[str, str]) -> dict[str | None, dict[str, str]]:
    """Returns the overrides as each position sees them: with its own channels, and with no others."""
    owners = {role: position_and_name(role) for role in overrides if is_axis(role)}
    if not any(position for position, _ in owners.values()):
        return {None: dict(overrides)}
    shared = {role: name for role, name in overrides.items() if role not in owners} | dict.fromkeys(AXES, "")
    found: dict[str | None, dict[str, str]] = {}
    for role, (position, axis) in owners.items():
        if overrides[role]:
            found.setdefault(position or None, dict(shared))[axis] = overrides[role]
    return found


def for_one_sensor(overrides: Mapping[str, str], sensor: str, sensors: Sequence[str]) -> dict[str, str]:
    """Returns the overrides for the file of one `sensor`, among files that are named for these `sensors`.

    The first of those is the acceleration. What is said of its axes alone holds for each file's own.
    """
    others = channel_names(other for other in sensors if other != sensor)
    own = {role: name for role, name in overrides.items() if role not in others}
    if sensor != sensors[0] and not own.keys() & set(channel_names([sensor])):
        own = {role: name for role, name in own.items() if not role.startswith("acc_")}
        own |= {f"{sensor}_{axis}": overrides[f"acc_{axis}"] for axis in "xyz" if f"acc_{axis}" in overrides}
    return own


def column_range(text: str) -> range | None:
    """Returns the columns, from 0, that `2-129` means, or with a step `2-383/3`."""
    found = re.fullmatch(r"([1-9]\d{0,5}) ?[-:] ?(\d{1,6})(?: ?[/:] ?([1-9]\d{0,5}))?", text)
    return range(int(found[1]) - 1, int(found[2]), int(found[3] or 1)) if found else None
