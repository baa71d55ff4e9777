"""Generated binary files, laid out as their makers' documents say. Acceleration is in g, and turns in deg/s."""

import datetime
import struct

import numpy as np

from tests.datasets_builders.samples import zipped

START = datetime.datetime(2024, 3, 5, 8, 0, 0)


def cwa(acc, gyro=None, true_hz=100.0):
    """An AX3 set to 100 Hz, or with `gyro` an AX6. A block says which sample fell on a whole second."""
    counts = np.round(acc * 2048) if gyro is None else np.round(np.hstack([gyro * 32768 / 250, acc * 2048]))
    header = struct.pack("<2sHB31xB", b"MD", 1020, 0x17 if gyro is None else 0x64, 0x4A).ljust(1024, b"\0")
    each, blocks = 240 // counts.shape[1], []
    for number, first in enumerate(range(0, len(counts), each)):
        second = round(first / true_hz)
        at = START + datetime.timedelta(seconds=second)
        stamp = (
            (at.year - 2000) << 26
            | at.month << 22
            | at.day << 17
            | at.hour << 12
            | at.minute << 6
            | at.second
        )
        own, scales, offset = counts[first : first + each], 3 << 13 | 5 << 10, round(second * true_hz) - first
        axes = counts.shape[1] << 4 | 2
        head = struct.pack(
            "<2sHHIIIHHBBBBhH", b"AX", 508, 0, 1, number, stamp, scales, 0, 0, 0, 0x4A, axes, offset, len(own)
        )
        block = (head + own.astype("<i2").tobytes()).ljust(510, b"\0")
        blocks.append(block + struct.pack("<H", -int(np.frombuffer(block, "<u2").sum()) % 2**16))
    return header + b"".join(blocks)


def _record(kind, second, payload):
    stamp = int(START.replace(tzinfo=datetime.UTC).timestamp()) + second
    record = struct.pack("<BBIH", 0x1E, kind, stamp, len(payload)) + payload
    return record + bytes([~np.bitwise_xor.reduce(np.frombuffer(record, np.uint8))])


def _twelve_bits(values):
    return np.packbits(values.astype(int).reshape(-1, 1) >> np.arange(11, -1, -1) & 1).tobytes()


def gt3x(acc, rate_hz=100, parameters=True, link=False, zone="", change=lambda second, record: record):
    """A record a second, of y, x and z in 12 bits each. A GT9X Link writes x, y and z in 16."""
    # The scale is a fraction of 23 bits, a half, and above it a power of two, the ninth.
    log = _record(21, 0, struct.pack("<HHIHHI", 1, 10, rate_hz, 0, 55, 9 << 24 | 1 << 22)) * parameters
    for second, counts in enumerate(np.round(acc * 256).reshape(-1, rate_hz, 3)):
        kind, payload = (
            (26, counts.astype("<i2").tobytes()) if link else (0, _twelve_bits(counts[:, [1, 0, 2]]))
        )
        log += change(second, _record(kind, second, payload))
    info = f"Sample Rate: {rate_hz}\r\nAcceleration Scale: 256.0\r\n" + f"TimeZone: {zone}\r\n" * bool(zone)
    return zipped({"info.txt": info, "log.bin": log})


def geneactiv(acc, rate_hz=100):
    """59 lines of header, then pages of 300 samples in hexadecimal. g is (100 x counts - offset) / gain."""
    gain, offset = 25_600, 700
    calibration = [line for axis in "xyz" for line in (f"{axis} gain:{gain}", f"{axis} offset:{offset}")]
    lines = ["Device Identity", "Device Unique Serial Code:1", *[""] * 44, "Calibration Data", *calibration]
    lines += ["Volts:300", "Lux:800", "", "Memory Status", f"Number of Pages:{len(acc) // 300}", ""]
    for number, page in enumerate(np.round((acc * gain + offset) / 100).reshape(-1, 300, 3)):
        at = START + datetime.timedelta(seconds=300 * number / rate_hz)
        lines += ["Recorded Data", "Device Unique Serial Code:1", f"Sequence Number:{number}"]
        lines += [
            f"Page Time:{at:%Y-%m-%d %H:%M:%S}:{at.microsecond // 1000:03}",
            "Unassigned:",
            "Temperature:21.5",
        ]
        lines += ["Battery voltage:4.1", "Device Status:Recording", f"Measurement Frequency:{rate_hz:.1f}"]
        lines.append(_twelve_bits(np.pad(page, ((0, 0), (0, 1)))).hex().upper())
    return "".join(f"{line}\r\n" for line in lines).encode()
