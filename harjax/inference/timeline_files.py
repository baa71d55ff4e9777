"""Timelines as tables."""

import re
from collections.abc import Iterator
from pathlib import Path

from harjax.inference.timeline import Segment, Timeline
from harjax.storage.files import write_csv

TOTALS = ("activity", "seconds", "share")
_LONGEST_NAME = 200


def caveat(timeline: Timeline) -> dict[str, str]:
    """Returns the column that a simulated model's tables gain."""
    return {"caveat": "simulated"} if timeline.simulated else {}


def write_timeline(path: Path, timeline: Timeline) -> None:
    """Writes a row for each segment, with its clock times if the recording has them."""
    extra = caveat(timeline)
    rows = [
        (
            round(s.start_s, 3),
            round(s.end_s, 3),
            s.activity,
            round(s.confidence, 4),
            *extra.values(),
            *(timeline.clock_times(s) or ()),
        )
        for s in timeline.segments
    ]
    write_csv(path, [*Segment._fields, *extra, *("start_time", "end_time") * bool(timeline.clock)], rows)


def totals(timeline: Timeline) -> Iterator[tuple]:
    """Yields the rows under `TOTALS` and any `caveat`."""
    for name, seconds in timeline.seconds_by_activity().items():
        yield name, round(seconds, 3), round(seconds / timeline.duration_s, 4), *caveat(timeline).values()


def free_name(name: str, taken: set[str]) -> str:
    """Returns a recording's name as a path that stays in its folder and is not `taken`, and takes it."""
    parts = [
        re.sub(r'[\x00-\x1f<>:"\\|?*]|^\.+', "_", part)[:_LONGEST_NAME] for part in name.split("/") if part
    ]
    path, number = (plain := "/".join(parts) or "recording"), 1
    while path.casefold() in taken:
        path = f"{plain} ({(number := number + 1)})"
    taken.add(path.casefold())
    return path
