"""The tables that `harjax predict` writes."""

import re
from pathlib import Path

from harjax.inference.timeline import Timeline
from harjax.storage.files import write_csv

_LONGEST_NAME = 200


def write_timeline(path: Path, timeline: Timeline) -> None:
    """Writes a row for each segment."""
    table = timeline.table()
    write_csv(path, list(table), zip(*table.values(), strict=True))


def totals(timeline: Timeline) -> list[tuple]:
    """Returns each activity with its seconds and its share of the recording, and any caveat."""
    return [
        (
            name,
            round(seconds, 3),
            round(seconds / timeline.duration_s, 4),
            *["simulated"] * timeline.simulated,
        )
        for name, seconds in timeline.seconds_by_activity().items()
    ]


def free_name(name: str, taken: set[str]) -> str:
    """Turns a recording's name into a safe relative path that is not in `taken`, and adds it there."""
    parts = [
        re.sub(r'[\x00-\x1f<>:"\\|?*]|^\.+', "_", part)[:_LONGEST_NAME] for part in name.split("/") if part
    ]
    path, number = (plain := "/".join(parts) or "recording"), 1
    while path.casefold() in taken:
        path = f"{plain} ({(number := number + 1)})"
    taken.add(path.casefold())
    return path
