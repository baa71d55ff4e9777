"""Axivity's .cwa, ActiGraph's .gt3x and GENEActiv's .bin, which the actfast library decodes."""

import functools
import importlib.util
import io
import json
import zipfile

import numpy as np
import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading import isolated
from datasets_builders.reading.archives import File, growth_limit
from datasets_builders.reading.binary import EXPORTS
from datasets_builders.reading.containers import decoding, too_large
from datasets_builders.reading.decoded import Decoded
from datasets_builders.reading.notes import Notes
from datasets_builders.recordings.devices.base import ACC, GYRO, Device
from datasets_builders.recordings.tables.headers import Column, Header
from datasets_builders.signals.clocks import evenly_within_blocks

_MAKERS = {".cwa": "Axivity", ".gt3x": "ActiGraph", ".bin": "GENEActiv"}
# After a .cwa file's header, each block says here how many axes it has, in its upper four bits.
_CWA_HEADER, _CWA_BLOCK, _CWA_AXES = 1024, 512, 25
_EXPORT = "Export it as raw CSV with ActiLife."
# What actfast takes a .gt3x file's counts in 1 g to be, if no record in it says.
_ASSUMED_COUNTS = 1 / 256


def is_readable(file: File) -> bool:
    """Tells whether a file is one of these devices', and the library is installed."""
    suffix = file.path.suffix.lower()
    if suffix not in _MAKERS or not importlib.util.find_spec("actfast"):
        return False
    return suffix != ".bin" or next(file.blocks(15), b"") == b"Device Identity"


def table_of(file: File) -> tuple[Decoded, Header]:
    """Returns a file's rows, which are decoded when they are needed, and what their columns hold."""
    maker, head = _MAKERS[file.path.suffix.lower()], next(file.blocks(2**14), b"")
    axes = [byte >> 4 for byte in head[_CWA_HEADER + _CWA_AXES :: _CWA_BLOCK]] if maker == "Axivity" else []
    names = ("time", *ACC, *(GYRO if axes and np.median(axes) >= 6 else ()))
    device = Device(maker, names, units={"acc": "g", "gyro": "deg/s"}, includes_gravity=True)
    columns = {
        name: Column(at, name, "datetime" if name == "time" else None) for at, name in enumerate(names)
    }
    return Decoded(file, functools.partial(_load, file, maker, names)), Header(columns, device, False, ())


def _load(file: File, maker: str, names: tuple[str, ...], notes: Notes) -> pl.DataFrame:
    if maker == "ActiGraph":
        _check_archive(file)
    try:
        arrays = isolated.decoded(file, "device")
    except InputError as error:
        raise InputError(
            f"{error}\nIf its maker's software opens it, {EXPORTS[file.path.suffix.lower()]}."
        ) from error
    time_us = arrays["datetime"] // 1000
    values = [arrays.get(sensor, np.zeros(0)) for sensor in ("acceleration", "gyroscope")[: len(names) // 3]]
    if not len(time_us) and maker == "ActiGraph" and not len(arrays["faults"]):
        raise InputError(f"{file} has no samples of a kind that is read, as from a GT9X Link. {_EXPORT}")
    if not len(time_us) or any(each.shape != (len(time_us), 3) for each in values):
        raise InputError(
            f"{file} holds no usable samples. Check that the device recorded, or get a new copy."
        )
    if faults := arrays["faults"].tolist():
        notes.warn(
            f"{file} has damaged blocks, which were left out: {len(faults):,}. The first is {faults[0][:100]!r}."
        )
    if maker == "ActiGraph":
        time_us, values[0] = _as_its_info_says(file, arrays)
    else:
        time_us = evenly_within_blocks(time_us)
    axes = [axis for sensor in values for axis in np.transpose(sensor)]
    return pl.DataFrame(dict(zip(names, [time_us.astype(np.float64), *axes], strict=True)))


def _check_archive(file: File) -> None:
    with decoding(file), zipfile.ZipFile(io.BytesIO(file.read())) as archive:
        if sum(member.file_size for member in archive.infolist()) > growth_limit(file.size):
            raise too_large(file)
        if "activity.bin" in archive.namelist():
            raise InputError(f"{file} has ActiGraph's format of before 2013, which is not read. {_EXPORT}")


def _as_its_info_says(file: File, arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Older firmware states the rate and the scale only in info.txt, where actfast does not look for them."""
    time_ns, acceleration, metadata = (
        arrays["datetime"],
        arrays["acceleration"],
        json.loads(str(arrays["metadata"])),
    )
    if "device_feature_enabled" in metadata:
        return time_ns // 1000, acceleration
    try:
        rate_hz, counts = (
            float(metadata["info"][key].replace(",", ".")) for key in ("Sample Rate", "Acceleration Scale")
        )
    except (KeyError, ValueError):
        rate_hz = counts = 0
    if not (1 <= rate_hz < 1e4 and 1 <= counts < 1e6):
        raise InputError(f"{file} does not state its rate and its scale. {_EXPORT}")
    # Each record begins on a whole second.
    rows = np.arange(len(time_ns))
    first = np.maximum.accumulate(np.where(time_ns % 10**9 == 0, rows, 0))
    time_us = time_ns[first] // 1000 + np.round((rows - first) * 1e6 / rate_hz).astype(np.int64)
    return time_us, acceleration * np.float32(_ASSUMED_COUNTS / counts)
