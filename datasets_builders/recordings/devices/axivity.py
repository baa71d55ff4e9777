"""Axivity, as OmGui and cwa-convert export it: no header; time, acceleration in g, and on an AX6 deg/s."""

import re

import numpy as np

from datasets_builders.reading.parsing import as_number
from datasets_builders.recordings.devices.base import ACC, GYRO, Device, Head

_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[.,]\d+|1\d{9}(?:[.,]\d+)?"


def recognise(head: Head) -> Device | None:
    if head.title or not re.fullmatch(_TIME, head.cells[0]):
        return None
    width = len(head.filled_rows()[0])
    numbers = [[as_number(cell) for cell in row[1:]] for row in head.filled_rows() if len(row) == width]
    values = np.array([row for row in numbers if None not in row], float)
    if (
        width not in (4, 7)
        or not len(values)
        or not 0.6 < np.median(np.hypot.reduce(values[:, :3], axis=1)) < 2.5
    ):
        return None
    # An AX3 may add light, temperature and battery, which unlike a turn are never below zero.
    turns = bool(np.any(values[:, 3:] < 0))
    columns = ("time", *ACC, *(GYRO if turns else ()))
    return Device(
        "Axivity", columns, header_rows=0, units={"acc": "g", "gyro": "deg/s"}, includes_gravity=True
    )
