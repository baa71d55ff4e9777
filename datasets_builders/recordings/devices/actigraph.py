"""ActiGraph, as ActiLife exports it: ten lines of title, with or without a header and timestamps."""

import contextlib
import re

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.parsing import datetimes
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
    found = re.search(r"Start Time ([\d:]+)\W+Start Date ([\d./-]+)", title)
    with contextlib.suppress(InputError):
        return (
            datetimes(pl.Series([f"{found[2]} {found[1]}"]), None, str, bool(day_first))[0] / 1e6
            if found
            else 0
        )
    return 0.0
