"""The ranges and choices that a search draws from."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

from harjax.config import settings
from harjax.errors import InputError
from harjax.sweeps import grid as grids

# A search draws this many settings at random before any score steers it.
RANDOM_DRAWS = 10


@dataclasses.dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, both included. They are whole if the setting's are."""

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __str__(self) -> str:
        return f"{self.low}:{self.high}" + (":log" if self.log else f":{self.step}" if self.step else "")

    def __contains__(self, value: float | None) -> bool:
        if value is None or not self.low <= value <= self.high:
            return False
        return not self.step or abs(math.remainder(value - self.low, self.step)) < 1e-9 * self.step


Space = dict[str, Range | list[Any]]


def parse(axes: Iterable[str]) -> dict[str, str | list[str]]:
    """Reads `--search` flags: ranges such as `units=16:128`, and choices as for `--grid`."""
    parsed = grids.parse(axes, flag="search")
    return {
        name: values[0] if len(values) == 1 and grids.is_range(name, values[0]) else values
        for name, values in parsed.items()
    }


def checked(
    search: Mapping[str, str | Iterable[Any]],
    grid: grids.Grid,
    extra: grids.ExtraSettings = grids.NO_EXTRA_SETTINGS,
) -> Space:
    """Returns what a search draws from. The grid's lists are choices too, except for seeds and folds."""
    space: Space = {}
    for name, values in search.items():
        if name in grids.REPEATS:
            raise InputError(f"--{name} repeats a setting, and is not to be chosen. Give it to --grid.")
        if name in grid:
            raise InputError(f"Give {name} to --grid or to --search, not both.")
        space[name] = (
            _range(name, values, extra)
            if isinstance(values, str)
            else grids.checked({name: values}, extra)[name]
        )
    space |= {name: values for name, values in grid.items() if name not in grids.REPEATS}
    if not space:
        raise InputError("--trials needs settings to draw, such as --search=learning_rate=1e-4:1e-2:log.")
    return space


def extremes(space: Space) -> list[dict[str, Any]]:
    """Returns points that between them hold every choice and both ends of every range."""
    values = {
        name: [axis.low, axis.high] if isinstance(axis, Range) else axis for name, axis in space.items()
    }
    first = {name: values[name][0] for name in space}
    return [first, *(first | {name: value} for name in space for value in values[name][1:])]


def point_in(space: Space, stored: Mapping[str, Any]) -> grids.Point | None:
    """Returns stored values as a point of a space, or None if one is text that is not among its choices.

    Text may name a file of code, so it only ever selects one of the user's choices. Any number is kept.
    """
    point = {}
    for name, axis in space.items():
        value = stored.get(name)
        if isinstance(axis, Range):
            point[name] = value and type(axis.low)(value)
        elif matches := [choice for choice in axis if _spelling(choice) == _spelling(value)]:
            point[name] = matches[0]
        elif isinstance(value, int | float | None):
            point[name] = value
        else:
            return None
    return point


def _spelling(value: Any) -> str:
    return settings.as_text(value).replace("+", ",")


def as_scalar(value: Any) -> Any:
    """Writes a list as its flag takes it, for a cell of a table or a choice of Optuna's."""
    return settings.as_text(value) if isinstance(value, tuple) else value


def described(space: Space) -> dict[str, Any]:
    """Returns a space as JSON values."""
    return {name: str(axis) if isinstance(axis, Range) else axis for name, axis in space.items()}


def _range(name: str, text: str, extra: grids.ExtraSettings) -> Range:
    grids.check_axis(name, extra)
    if not grids.is_number(name, extra):
        raise InputError(f"--{name} is not a number, so it has no range. Give a list of choices.")
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (2, 3):
        raise InputError(f"A range is LOW:HIGH, LOW:HIGH:log or LOW:HIGH:STEP, not {name}={text}.")
    low, high = (grids.convert(name, part, extra) for part in parts[:2])
    if low >= high:
        raise InputError(f"The range {name}={text} is empty. Put the lower number first.")
    if len(parts) == 2:
        return Range(low, high)
    if parts[2] == "log":
        if low <= 0:
            raise InputError(f"The logarithmic range {name}={text} must start above 0.")
        return Range(low, high, log=True)
    with contextlib.suppress(ValueError):
        step = type(low)(parts[2])
        if 0 < step <= high - low and high in (stepped := Range(low, high, step=step)):
            return stepped
    raise InputError(
        f"The range {name}={text} must end in `log`, or in a step that leads from {low} to {high}."
    )
