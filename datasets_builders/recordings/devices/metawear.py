"""MbientLab's MetaWear: a file for each sensor. Each has its own `elapsed`, and all share `time` and `epoch`."""

import re

from datasets_builders.recordings.devices.base import Device, Head

# The clocks, best first, each with what its cells look like unless a spreadsheet has rounded them.
_CLOCKS = {"time": r"\d{4}-.*:\d\d[.,]\d+", "epoc": r"\d+(?:\.0*)?", "elapsed": ".+"}


def recognise(head: Head) -> Device | None:
    if not ({"epochms", "epocms"} & set(head.names) and any(name.startswith("xaxis") for name in head.names)):
        return None
    first_row = list(zip(head.names, head.below[0] if head.below else (), strict=False))
    for clock, intact in _CLOCKS.items():
        if any(name.startswith(clock) and re.fullmatch(intact, cell) for name, cell in first_row):
            others = {f"^{other}.*": "" for other in _CLOCKS if other != clock}
            return Device("MetaWear", head.renamed(others | {rf"^{clock}\w*": "time"}))
    return None
