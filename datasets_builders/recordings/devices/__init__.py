"""One file for each app or wearable. To add one, write its `recognise` and list it here."""

from typing import Any

import polars as pl

from datasets_builders.recordings.devices import (
    actigraph,
    axivity,
    core_motion,
    edge_impulse,
    empatica,
    geneactiv,
    metawear,
    physics_toolbox,
    sensor_logger,
    sensorlog,
    shimmer,
    xsens,
)
from datasets_builders.recordings.devices.base import Device, Head

# Axivity comes last: nothing but the shape of its rows gives it away.
_DEVICES = (
    *(sensor_logger, physics_toolbox, sensorlog, core_motion),
    *(actigraph, geneactiv, empatica, xsens, metawear, shimmer, axivity),
)
_UNKNOWN = Device()


def recognise(head: Head) -> Device:
    """Returns what is known of whatever wrote a file that starts so, which may be nothing."""
    return next(filter(None, (module.recognise(head) for module in _DEVICES)), _UNKNOWN)


def tables_in_json(document: Any) -> dict[str, pl.DataFrame]:
    """Returns the tables of an app's JSON export by name."""
    return edge_impulse.tables(document) or sensor_logger.tables(document)
