"""Empatica E4's ACC.csv: a row of the start, a row of the rate, then counts of 1/64 g."""

import contextlib
import datetime

from datasets_builders.reading.parsing import as_number
from datasets_builders.recordings.devices.base import ACC, Device, Head


def recognise(head: Head) -> Device | None:
    first_rows = head.filled_rows()[:2]
    if head.title or not head.below or any(len(row) != 3 or len(set(row)) != 1 for row in first_rows):
        return None
    start_s, rate_hz = _start_s(head.cells[0]), as_number(head.below[0][0])
    if not (start_s > 1e9 and rate_hz and 1 <= rate_hz <= 1000):
        return None
    return Device(
        "Empatica",
        ACC,
        header_rows=2,
        counts_per_g=64,
        includes_gravity=True,
        rate_hz=rate_hz,
        start_s=start_s,
        zone=datetime.UTC,
    )


def _start_s(cell: str) -> float:
    with contextlib.suppress(ValueError):
        return (
            as_number(cell) or datetime.datetime.fromisoformat(cell).replace(tzinfo=datetime.UTC).timestamp()
        )
    return 0.0
