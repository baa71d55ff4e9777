"""GENEActiv: a hundred lines of title, then time, acceleration in g, light, button and temperature."""

from datasets_builders.errors import InputError
from datasets_builders.recordings.devices.base import ACC, Device, Head

_RAW_COLUMNS = 7


def recognise(head: Head) -> Device | None:
    if not (head.is_sample and "geneactiv" in head.title.lower() and ":" in head.cells[0]):
        return None
    if len(list(filter(None, head.cells))) > _RAW_COLUMNS:
        raise InputError(
            f"{head.file} holds GENEActiv's means for each epoch. Convert the .bin file to raw CSV."
        )
    return Device("GENEActiv", ("time", *ACC), header_rows=0, units={"acc": "g"}, includes_gravity=True)
