"""The records of ActiGraph's .gt3x files, as the maker documents them."""

import re
import struct

import numpy as np

from datasets_builders.errors import InputError
from datasets_builders.reading.archives import File, check_growth, zip_in
from datasets_builders.reading.isolated import decoding

# A separator, the type, the second since 1970 in local time, and the size of the payload. A checksum follows that.
_HEAD = struct.Struct("<BBIH")
_SEPARATOR = b"\x1e"
_TWELVE_BITS, _SIXTEEN_BITS = 0, 26
# Old firmware states no scale, which the start of the serial number then gives.
_COUNTS_PER_G = {"NEO": 341, "CLE": 341, "MOS": 256}
_MAX_FALSE_STARTS = 100_000
_EXPORT = "Export it as raw CSV with ActiLife."


def info(file: File) -> str:
    """Returns the text that describes the device and its settings."""
    with decoding(file), zip_in(file) as archive:
        if not {"info.txt", "log.bin"} <= set(archive.namelist()):
            raise InputError(f"{file} is not in the format that ActiGraph has used since 2013. {_EXPORT}")
        return archive.read("info.txt").decode(errors="replace")


def samples(file: File) -> tuple[np.ndarray, np.ndarray, int]:
    """Returns local times in µs, acceleration in g, and the number of damaged places.

    The device writes nothing in idle sleep. As in ActiLife's CSV, the last sample is repeated through that.
    """
    stated = dict(re.findall(r"(?m)^(.+?): *(\S+)", info(file).replace(",", ".")))
    with decoding(file), zip_in(file) as archive:
        rate_hz = int(stated.get("Sample Rate", 0))
        model = stated.get("Serial Number", "")[:3]
        scale = float(stated.get("Acceleration Scale", _COUNTS_PER_G.get(model, 0)))
        log = archive.read("log.bin")
    if not (1 <= rate_hz < 1e4 and 1 <= scale < 1e6):
        raise InputError(f"{file} does not state its rate and its scale. {_EXPORT}")

    seconds: list[int] = []
    blocks: list[np.ndarray] = []
    at, damaged, false_starts, is_unbroken = 0, 0, 0, False
    while at < len(log):
        _, kind, second, size = _HEAD.unpack(log[at : at + _HEAD.size].ljust(_HEAD.size, b"\0"))
        record = np.frombuffer(memoryview(log)[at : at + _HEAD.size + size + 1], np.uint8)
        is_complete = log.startswith(_SEPARATOR, at) and len(record) > _HEAD.size + size
        if not is_complete or np.bitwise_xor.reduce(record) != 255:
            if (false_starts := false_starts + 1) > _MAX_FALSE_STARTS:
                raise InputError(f"{file} is damaged in over {_MAX_FALSE_STARTS:,} places. Get a new copy.")
            following = log.find(_SEPARATOR, at + 1) % (len(log) + 1)
            if log[at:following].strip(b"\0"):  # Zeros only pad.
                damaged += is_unbroken or not damaged
                is_unbroken = False
            at = following
            continue
        at += len(record)
        if kind in (_TWELVE_BITS, _SIXTEEN_BITS):
            counts = _counts(kind, record[_HEAD.size : -1])
            is_whole = len(counts) == rate_hz  # A record of one byte says that the device was plugged in.
            if is_whole:
                asleep = range(seconds[-1] + 1, second) if is_unbroken else ()
                check_growth(file, 20 * rate_hz * (len(seconds) + len(asleep)))
                blocks += [np.tile(blocks[-1][-1], (rate_hz, 1))] * len(asleep) if asleep else []
                blocks.append(counts)
                seconds += [*asleep, second]
            is_unbroken = is_whole
    time_us = np.add.outer(np.multiply(seconds, 10**6), np.round(np.arange(rate_hz) * 1e6 / rate_hz)).ravel()
    return time_us, np.array(blocks).reshape(-1, 3) / np.float32(scale), damaged


def _counts(kind: int, payload: np.ndarray) -> np.ndarray:
    """Returns int16 [samples, 3]. Twelve bits come in the order y, x, z, and the most significant first."""
    if kind == _SIXTEEN_BITS:
        return payload[: len(payload) // 6 * 6].view("<i2").reshape(-1, 3)
    bits = np.unpackbits(payload)[: len(payload) * 8 // 36 * 36].reshape(-1, 3, 12)
    return (np.packbits(bits, axis=2).view(">i2")[:, [1, 0, 2], 0] >> 4).astype(np.int16)
