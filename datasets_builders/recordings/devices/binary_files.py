"""Wearables' own files. The actfast library decodes Axivity's .cwa and GENEActiv's .bin."""

import datetime
import functools
import importlib.util
import re
import tempfile
from typing import Any

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading import isolated
from datasets_builders.reading.archives import File
from datasets_builders.reading.binary import EXPORTS
from datasets_builders.reading.decoded import Decoded
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices import gt3x
from datasets_builders.recordings.devices.base import ACC, GYRO, Device
from datasets_builders.recordings.tables.headers import Column, Header
from datasets_builders.signals.clocks import evenly_within_blocks

_MAKERS = {".cwa": "Axivity", ".gt3x": "ActiGraph", ".bin": "GENEActiv"}
# After a .cwa file's header, each block says here how many axes it has, in its upper four bits.
_CWA_HEADER, _CWA_BLOCK, _CWA_AXES = 1024, 512, 25
_ZONE = r"Time ?Zone: ?(?:GMT)? ?([-+]?)([01]?\d):(\d\d)"
_PAGES, _PAGE = rb"Number of Pages:(\d+)", b"Recorded Data"
_SAMPLES_A_PAGE = 300


def is_readable(file: File) -> bool:
    """Tells whether a file is one of these devices', and any library that it needs is installed."""
    suffix = file.path.suffix.lower()
    if suffix not in _MAKERS or not (suffix == ".gt3x" or importlib.util.find_spec("actfast")):
        return False
    return suffix != ".bin" or next(file.blocks(15), b"") == b"Device Identity"


def table_of(file: File) -> tuple[Decoded, Header]:
    """Returns a file's rows, which are decoded when they are needed, and what their columns hold."""
    maker, head = _MAKERS[file.path.suffix.lower()], next(file.blocks(2**14), b"")
    axes = [byte >> 4 for byte in head[_CWA_HEADER + _CWA_AXES :: _CWA_BLOCK]] if maker == "Axivity" else []
    names = ("time", *ACC, *(GYRO if axes and np.median(axes) >= 6 else ()))
    zone = None
    if stated := re.search(_ZONE, gt3x.info(file) if maker == "ActiGraph" else head.decode("latin-1")):
        offset = datetime.timedelta(hours=int(stated[2]), minutes=int(stated[3]))
        zone = datetime.timezone(-offset if stated[1] == "-" else offset, "local")
    device = Device(maker, names, units={"acc": "g", "gyro": "deg/s"}, includes_gravity=True, zone=zone)
    columns = {
        name: Column(at, name, "datetime" if name == "time" else None) for at, name in enumerate(names)
    }
    return Decoded(file, functools.partial(_load, file, device)), Header(columns, device, False, ())


def _load(file: File, device: Device, notes: Notes) -> pl.DataFrame:
    """Returns times in µs since 1970: in UTC if the file states its zone, and otherwise in local time."""
    try:
        if device.name == "ActiGraph":
            (time_us, values, damaged), ends_early = gt3x.samples(file), False
        else:
            time_us, values, damaged, ends_early = isolated.decoded(file, _by_actfast)
    except InputError as error:
        way = f"If its maker's software opens it, {EXPORTS[file.path.suffix.lower()]}."
        raise InputError(f"{error}\n{way}") from error
    if not len(time_us) or values.shape[1] != len(device.columns or ()) - 1:
        raise InputError(
            f"{file} holds no usable samples. Check that the device recorded, or get a new copy."
        )
    if damaged:
        notes.warn(f"{file} has damaged blocks, which were left out: {damaged:,}.")
    if ends_early:
        notes.warn(
            f"{file} ends early, after {np.ptp(time_us) / 1e6:,.0f} s. Download it again for the rest."
        )
    offset_us = device.zone.utcoffset(None).total_seconds() * 1e6 if device.zone else 0.0
    return pl.DataFrame([time_us - offset_us, *values.T], device.columns, orient="col")


def _by_actfast(content: bytes) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """Returns local times in µs, the values, the number of damaged blocks, and whether the file ends early."""
    import actfast

    promised = re.search(_PAGES, content[: 2**14])
    if promised:
        # actfast reserves memory for the pages that the header promises, and reads no decimal comma.
        content = re.sub(_PAGES, b"Number of Pages:%d" % content.count(_PAGE), content, count=1)
        content = re.sub(rb"(?<=\d),(?=\d)", b".", content) if b"," in content else content
    with tempfile.NamedTemporaryFile(prefix="datasets_builders-") as copy:
        copy.write(content)
        copy.flush()
        decoded = actfast.read(copy.name, lenient=True)
    table = next(dict[str, Any](table) for table in decoded["timeseries"].values() if "acceleration" in table)
    values = np.hstack([table[sensor] for sensor in ("acceleration", "gyroscope") if sensor in table])
    ends_early = (
        len(values) < int(promised[1]) * _SAMPLES_A_PAGE if promised else len(content) % _CWA_BLOCK > 0
    )
    return evenly_within_blocks(table["datetime"] // 1000), values, len(decoded["warnings"]), ends_early
