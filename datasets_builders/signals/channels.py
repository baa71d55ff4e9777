"""The names of sensors and their channels."""

from collections.abc import Iterable, Sequence

from datasets_builders.errors import InputError, unknown

STANDARD_GRAVITY = 9.80665


def channel_names(sensors: Iterable[str]) -> tuple[str, ...]:
    """Returns the channels of `sensors`, in order."""
    suffixes = {"ori": ("_w", "_x", "_y", "_z"), "pressure": ("",)}
    return tuple(sensor + suffix for sensor in sensors for suffix in suffixes.get(sensor, ("_x", "_y", "_z")))


def choose(kind: str, wanted: Sequence[str] | None, available: Sequence[str]) -> tuple[str, ...]:
    """Returns what `--<kind>s` asks for in the order of `available`; everything if it is not set."""
    if wanted is None:
        return tuple(available)
    if not wanted:
        raise InputError(f"--{kind}s is empty. Choose from: {', '.join(available)}.")
    names = [name.strip().lower() for name in wanted]
    for name in names:
        if name not in available:
            raise unknown(kind, name, available)
    return tuple(name for name in available if name in names)
