"""ActiGraph, as ActiLife exports it: ten lines of title, with or without a header and timestamps."""

import contextlib
import datetime
import re

from datasets_builders.errors import InputError
from datasets_builders.recordings.devices.base import ACC, Device, Head


def recognise(head: Head) -> Device | None:
    if "created by actigraph" not in head.title.lower():
        return None
    if re.search(r"Epoch Period \(hh:mm:ss\) (?!00:00:00)\d", head.title):
        raise InputError(
            f"{head.file} holds ActiGraph's counts for each epoch. Export raw CSV with ActiLife."
        )
    columns = {3: ACC, 4: ("time", *ACC)}.get(len(head.cells)) if head.is_sample else None
    order = re.search("date format ([dM])", head.title)
    day_first = order[1] == "d" if order else None
    return Device(
        "ActiGraph",
        columns,
        header_rows=0 if head.is_sample else 1,
        units={"acc": "g", "gyro": "deg/s"},
        includes_gravity=True,
        rate_hz=head.stated_rate_hz(" at"),
        start_s=_start_s(head.title, day_first),
        day_first=day_first,
    )


def _start_s(title: str, day_first: bool | None) -> float:
    found = re.search(r"Start Time (\d+):(\d+):(\d+)\W+Start Date (\d+)\D(\d+)\D(\d+)", title)
    if found:
        hour, minute, second, *date = map(int, found.groups())
        year, month, day = date if date[0] > 31 else date[::-1] if day_first else (date[2], *date[:2])
        with contextlib.suppress(ValueError, OverflowError):
            return datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC).timestamp()
    return 0.0
