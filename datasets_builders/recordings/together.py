"""Which tables were recorded together: those of one device's sensors."""

import dataclasses
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import PurePosixPath

from datasets_builders.errors import InputError
from datasets_builders.reading.names import listing, name_key
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.description.kinds import Kind
from datasets_builders.recordings.exported_files import Export
from datasets_builders.recordings.items import Item
from datasets_builders.recordings.paths.layout import Match
from datasets_builders.recordings.tables.formats import TableFormat
from datasets_builders.recordings.vocabulary import sensor_in_name
from datasets_builders.signals.grouping import grouped


@dataclasses.dataclass(frozen=True, eq=False)
class Found:
    """The sensors that one file has of one position."""

    item: Item
    form: TableFormat
    kind: Kind
    match: Match | None

    @property
    def position(self) -> str | None:
        in_path = self.match.names.get("position") if self.match else None
        return "/".join(filter(None, (in_path, self.form.position))) or None

    @property
    def has_acceleration(self) -> bool:
        return bool({"acc", "body_acc"} & set(self.form.header.sensors))


def alike_but_for_sensors(items: Iterable[Item]) -> list[list[Item]]:
    """Groups the files whose paths differ only in a sensor and its rate, as `a_acc.csv` and `a_gyro.csv` do."""
    return grouped(items, _without_sensors)


def recordings_in(found: Sequence[Found]) -> Iterator[list[Found]]:
    """Takes what one such group holds, and yields a recording for each position."""
    for own in grouped(found, lambda each: each.position):
        if not _repeats(own):
            yield own
            continue
        # Their folders, or their rates, may make them different recordings.
        for apart in grouped(own, lambda each: (each.item.folder, sensor_in_name(each.item.stem)[1])):
            if _repeats(apart):
                raise _same_sensor(apart)
            yield apart


def joined_by_names(recordings: Sequence[list[Found]], notes: Notes) -> list[list[Found]]:
    """Joins the described files that hold different sensors, and whose layouts find the same names."""
    joined: list[list[Found]] = []
    for named in grouped(recordings, lambda own: _names(own[0])):
        for group in grouped(named, lambda own: _rest_of_path(own[0])) if _repeats(_flat(named)) else [named]:
            joined += group if _repeats(_flat(group)) else [_flat(group)]
    lone = [own[0] for own in joined if not any(each.has_acceleration for each in own)]
    if lone and len(lone) < len(joined):
        files = listing((str(each.item.file) for each in lone), 3)
        notes.warn(
            f"Left out, as no one file of acceleration has the same names: {files}. Files go together by all "
            "that their layouts find, so give those a {recording} where a person has several."
        )
    order = {own[0]: at for at, own in enumerate(recordings)}
    return sorted(joined, key=lambda own: order[own[0]])


def as_export(found: Sequence[Found]) -> Export | None:
    """Returns one recording, unless it lacks acceleration."""
    first, *_ = ordered = sorted(found, key=lambda each: not each.has_acceleration)
    if not first.has_acceleration:
        return None
    formats = tuple(each.form for each in ordered)
    return Export(formats, first.item, first.item.is_named_by_an_app, first.match, first.position, first.kind)


def _flat(recordings: Sequence[list[Found]]) -> list[Found]:
    return [each for own in recordings for each in own]


def _repeats(found: Sequence[Found]) -> bool:
    sensors = [sensor for each in found for sensor in each.form.header.sensors]
    return len(set(sensors)) < len(sensors)


def _without_sensors(item: Item) -> tuple[str, ...]:
    sensor, rest = sensor_in_name(re.sub(r"(?i)\d+(?:\.\d+)? ?Hz", "", item.stem))
    folders = [sensor_in_name(part)[1] for part in item.file.path.parts[:-1]]
    return (*folders, rest if sensor else item.file.path.name)


def _names(found: Found) -> Hashable:
    names = found.match.names if found.match else {}
    return found.position, frozenset(
        (role, name_key(name)) for role, name in names.items() if role != "position"
    )


def _rest_of_path(found: Found) -> Hashable:
    wildcards = found.match.wildcards if found.match else ()
    return tuple(filter(None, (sensor_in_name(text)[1] for text in wildcards)))


def _same_sensor(found: Sequence[Found]) -> InputError:
    files: dict[PurePosixPath, None] = dict.fromkeys(each.item.file.path for each in found)
    if len(files) == 1:
        kinds = " and ".join(dict.fromkeys(each.kind.place for each in found))
        return InputError(
            f"{kinds} both take one sensor from {found[0].item.file}. Narrow a layout, or give each a position."
        )
    return InputError(
        f"{' and '.join(map(str, files))} hold the same sensor.\n"
        "Describe each kind of file in study.toml, which `harjax inspect --write_study` drafts."
    )
