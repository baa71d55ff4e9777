"""Physics Toolbox: one table, with a row whenever any sensor has news. `gF` has gravity and `a` has not."""

from datasets_builders.recordings.devices.base import SI_UNITS, Device, Head


def recognise(head: Head) -> Device | None:
    if not any(name.startswith("gfx") for name in head.names):
        return None
    return Device("Physics Toolbox", SI_UNITS, letters={"a": "body_acc"}, repeats_values=True)
