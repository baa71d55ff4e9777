"""MbientLab's MetaWear: a file for each sensor. Each has its own `elapsed`, and all share `epoch`."""

from datasets_builders.recordings.devices.base import Device, Head


def recognise(head: Head) -> Device | None:
    if not ({"epochms", "epocms"} & set(head.names) and any(name.startswith("xaxis") for name in head.names)):
        return None
    return Device("MetaWear", head.renamed({r"^(time|elapsed).*": "", r"^epoch?\b": "time"}))
