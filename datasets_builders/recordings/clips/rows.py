"""A text table with a window in each row."""

import collections
import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.reading import parsing
from datasets_builders.reading.archives import File
from datasets_builders.reading.decoded import frames_of
from datasets_builders.reading.delimited import DELIMITERS, Body, split_line
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.clips.base import NAMES, Clips
from datasets_builders.recordings.devices.base import Device
from datasets_builders.recordings.tables.headers import places_of, spelt
from datasets_builders.recordings.tables.overrides import column_range, is_axis
from datasets_builders.recordings.tables.positions import headers_by_position

# Fewer numbers after one name are likelier to count devices, the more so beside a column of time.
_LEAST_SAMPLES, _LEAST_SAMPLES_BESIDE_A_TIME = 10, 32
_MAX_COLUMNS = 2**16
_NUMBERED = re.compile(r"(.*?)(?:(?<![^\W_])(?:t|s|sample|step)[ _]?)?(\d{1,6})(\D*)", re.IGNORECASE)

_Channels = dict[str, list[int]]


def clips_in(
    file: File,
    lines: Sequence[tuple[int, str]],
    options: ReadOptions,
    overrides: Mapping[str, str],
    notes: Notes,
) -> tuple[Clips, dict[str, str]] | None:
    """Reads a table whose header numbers the samples of each axis, or whose axes `overrides` gives as ranges.

    Returns the windows, and the overrides in terms of their channels.
    """
    ranges = {
        role: list(found)
        for role, text in overrides.items()
        if is_axis(role) and (found := column_range(text))
    }
    least = 1 + max(map(max, ranges.values())) if ranges else 3 * _LEAST_SAMPLES
    above: list[str] = []
    for number, line in lines:
        delimiter = max(
            DELIMITERS, key=lambda mark: (mark != " " and line.count(mark) >= least - 1, line.count(mark))
        )
        if (
            line.count(delimiter) < least - 1
            or not least <= len(cells := split_line(line, delimiter)) <= _MAX_COLUMNS
        ):
            continue
        is_sample = sum(parsing.as_number(cell) is not None for cell in cells) > len(cells) / 2
        if is_sample and not ranges:
            return None
        if is_sample and not _counts_columns(cells):
            names = above if len(above) == len(cells) else [""] * len(cells)
            body = Body(file, delimiter, len(cells), number - 1)
            return _read(body, names, ranges, options, overrides, notes), {role: role for role in ranges}
        if not ranges and (channels := _numbered_channels(cells)):
            own = {
                role: _channel_of(text, cells, channels) for role, text in overrides.items() if is_axis(role)
            }
            if any(own.values()) or headers_by_position(
                list(channels), list(channels), (), Device(), None, {}
            ):
                return _read(
                    Body(file, delimiter, len(cells), number), cells, channels, options, overrides, notes
                ), own
        above = cells
    if ranges:
        raise InputError(f"{file} has no row of numbers up to column {least}. Check the ranges in --headers.")
    return None


def _counts_columns(cells: Sequence[str]) -> bool:
    """Tells the header that pandas writes for columns without names."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    return len(numbers) > len(cells) / 2 and numbers[0] < 2 and bool(np.all(np.diff(numbers) == 1))


def _numbered_channels(names: Sequence[str]) -> _Channels:
    """Finds the columns of each channel among names such as `acc_x_17`, in the order of their numbers."""
    found: dict[str, list[tuple[int, int]]] = collections.defaultdict(list)
    for at, name in enumerate(names):
        if numbered := _NUMBERED.fullmatch(re.sub(r"s\^?2", "s²", name[:100])):
            rest = re.sub(r"\(\)|\[\]", "", f"{numbered[1].rstrip(' _.-')}{numbered[3]}")
            found[rest.strip(" _.-")].append((int(numbered[2]), at))
    samples = max(map(len, found.values()), default=0)
    least = _LEAST_SAMPLES_BESIDE_A_TIME if any(spelt("time", name) for name in names) else _LEAST_SAMPLES
    channels = {
        name: [at for _, at in sorted(own)] for name, own in found.items() if len(own) == samples >= least
    }
    return channels if len(channels) >= 3 else {}


def _channel_of(text: str, names: Sequence[str], channels: _Channels) -> str:
    """A channel may be named by any one of its columns."""
    places = places_of(text, names)
    return next((name for name, own in channels.items() if places and places[0] in own), text)


def _read(
    body: Body,
    names: Sequence[str],
    channels: _Channels,
    options: ReadOptions,
    overrides: Mapping[str, str],
    notes: Notes,
) -> Clips:
    file, places = body.file, [at for own in channels.values() for at in own]
    if len({len(own) for own in channels.values()}) > 1 or len(set(places)) < len(places):
        raise InputError("The ranges in --headers must have one length, and share no column.")
    roles = _name_columns(file, names, overrides)
    signals, texts, decimal = [], [], str(options.decimal or "")
    for frame in frames_of(body, {str(at): at for at in places} | roles, options.encoding, notes):
        if not len(frame := frame.filter(pl.any_horizontal(pl.exclude("line").is_not_null()))):
            continue
        cells = frame.unpivot([str(at) for at in places])["value"]
        decimal = decimal or parsing.decimal_mark(cells, cells.clear(), str(file))

        def place(at: int, lines: pl.Series = frame["line"]) -> str:
            return f"{file}, line {lines[at % len(lines)]}, column {places[at // len(lines)] + 1}"

        with np.errstate(over="ignore"):
            signals.append(
                parsing.numbers(cells, decimal, place)
                .astype(np.float32)
                .reshape(len(channels), -1, len(frame))
                .T
            )
        texts.append(frame.select("line", *roles))
    if not signals:
        raise InputError(f"{file} has a header but no rows. Remove it, or export it again.")
    table = pl.concat(texts)
    roles = {role: at for role, at in roles.items() if table[role].null_count() < len(table)}
    for role, at in roles.items():
        notes.say(f"Each window's {role} was taken from the column {names[at] or at + 1!r}.")
    return Clips(np.concatenate(signals), list(channels), {role: table[role] for role in roles})


def _name_columns(file: File, names: Sequence[str], overrides: Mapping[str, str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for role in NAMES:
        if role in overrides:
            places = places_of(overrides[role], names)
        else:
            places = [
                at for at, name in enumerate(names) if spelt(role, name) or (role, name) == ("activity", "y")
            ]
        if len(places) > 1 or (overrides.get(role) and not places):
            fault = "several columns" if places else "no column"
            raise InputError(
                f"{file} has {fault} for the {role}. Give its number from 1, as in --headers={role}={len(names)}."
            )
        if places:
            found[role] = places[0]
    return found
