"""Xsens: the DOT counts microseconds and turns in deg/s, MT Manager tenths of milliseconds and in rad/s."""

import itertools
import statistics

from datasets_builders.reading.parsing import as_number
from datasets_builders.recordings.devices.base import SI_UNITS, Counter, Device, Head

# No DOT samples as fast as 1000 Hz, and 1000 of MT Manager's ticks are too slow for activity.
_LEAST_DOT_STEP = 1000


def recognise(head: Head) -> Device | None:
    rate_hz = head.stated_rate_hz("(?:Update|Output|Sample) ?Rate")
    from_manager = head.title.startswith("//")
    if not (
        "sampletimefine" in head.names or (from_manager and {"packetcounter", "counter"} & set(head.names))
    ):
        return None
    step = _step(head, "sampletimefine")
    is_dot = step > _LEAST_DOT_STEP
    counter = None
    if step:
        counter = Counter(head.names.index("sampletimefine"), 1e-6 if is_dot else 1e-4, 2**32)
    elif rate_hz and _step(head, "packetcounter") == 1:  # Unlike the count of rows, it shows lost packets.
        counter = Counter(head.names.index("packetcounter"), 1 / rate_hz, 2**16)
    return Device(
        "Xsens",
        units=SI_UNITS | {"gyro": "deg/s" if is_dot and not from_manager else "rad/s"},
        includes_gravity=True,
        rate_hz=rate_hz,
        counter=counter,
    )


def _step(head: Head, name: str) -> float:
    """Returns the usual step of a column, or zero if it is missing or empty."""
    if name not in head.names:
        return 0
    index = head.names.index(name)
    ticks = [tick for row in head.below if len(row) > index and (tick := as_number(row[index])) is not None]
    return statistics.median(b - a for a, b in itertools.pairwise(ticks)) if len(ticks) > 1 else 0
