"""A damaged file is read or refused. It never raises anything else, and never takes much memory."""

import io
import json
import resource
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.inspection import inspect
from tests.datasets_builders import clip_files, device_files
from tests.datasets_builders.clip_files import CLIPS, LABELS, PEOPLE
from tests.datasets_builders.samples import G, motion, parquet, plain_recording, workbook, write

ACC = motion(np.arange(300) / 100) / G
UPLOAD = {
    "payload": {
        "interval_ms": 20,
        "sensors": [{"name": f"acc{axis}"} for axis in "XYZ"],
        "values": (ACC * G).tolist(),
    }
}
PARTS = {"type": "multi-label", "labels": [{"label": "walk", "startIndex": 0, "endIndex": 199}]}
STUDY = """sensors = ["acc"]
[[files]]
layout = "{subject}.csv"
headers = { time = 1, "hip.acc_x" = 2, hip.acc_y = 3, hip.acc_z = 4 }
acc_unit = "m/s2"
[[files]]
layout = "labels.txt"
headers = { activity = 1, start = 2, end = 3 }
"""
# The first file of each is the one that gets damaged.
SOURCES = {
    "ts": {"a.ts": clip_files.ts()},
    "arff": {"a.arff": clip_files.arff()},
    "rows": {"a.csv": clip_files.wide()},
    "npy": {"X.npy": clip_files.npy(CLIPS), "y.npy": clip_files.npy(LABELS)},
    "labels in npy": {"y.npy": clip_files.npy(LABELS), "X.npy": clip_files.npy(CLIPS)},
    "npy of samples": {"acc.npy": clip_files.npy(ACC)},
    "npz": {"a.npz": clip_files.npz(X=CLIPS, y=LABELS, subject=PEOPLE)},
    "mat": {"a.mat": clip_files.saved_plainly(X=CLIPS, y=LABELS.astype(object), about={"fs": 50})},
    "xlsx": {"a.xlsx": workbook({"Sheet1": [list("xyz"), *ACC[:60].tolist()]})},
    "xls": {"a.xls": workbook({"Sheet1": [list("xyz"), *ACC[:60].tolist()]}, ".xls")},
    "parquet": {"a.parquet": parquet(ACC[:60].tolist(), list("xyz"))},
    "cwa": {"a.cwa": device_files.cwa(ACC, ACC)},
    "gt3x": {"a.gt3x": device_files.gt3x(ACC)},
    "bin": {"a.bin": device_files.geneactiv(ACC)},
    "jsonl": {
        "a.jsonl": "".join(
            json.dumps({"t": at / 50, "acc": list(own)}) + "\n" for at, own in enumerate(ACC[:60])
        )
    },
    "info.labels": {
        "info.labels": json.dumps({"files": [{"path": "a.json", "label": PARTS}]}),
        "a.json": json.dumps(UPLOAD),
    },
    "study.toml": {"study.toml": STUDY, "p1.csv": plain_recording(), "labels.txt": "walk 0 2\nsit 2 4\n"},
    "described labels": {
        "labels.txt": "walk 0 2\nsit 2 4\n",
        "study.toml": STUDY,
        "p1.csv": plain_recording(),
    },
}
INSERTS = [
    b"\0",
    b"\xff\xff\xff\x7f",
    b"\n",
    b",",
    b":",
    b"'",
    b'"',
    b"[",
    b"{",
    b"-",
    b"9" * 30,
    b"1e99",
    b"?",
    b" ",
]


def damaged(content, random):
    if content.startswith(b"PK") and random.random() < 0.7:  # Past the archive's checksum.
        old, new = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
        hit = random.choice(old.namelist())
        with zipfile.ZipFile(new, "w") as archive:
            for name in old.namelist():
                archive.writestr(name, damaged(old.read(name), random) if name == hit else old.read(name))
        return new.getvalue()
    for _ in range(random.integers(1, 4)):
        at = random.integers(1 + min(len(content), random.choice([200, 1500, len(content)])))
        insert = random.choice([INSERTS[random.integers(len(INSERTS))], random.bytes(1), b""])
        skipped = random.choice(
            [0, len(insert), len(insert), random.integers(40), len(content)], p=[0.2, 0.3, 0.3, 0.15, 0.05]
        )
        content = content[:at] + bytes(insert) + content[at + skipped :]
    return content


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("copies", [25, pytest.param(600, marks=pytest.mark.thorough)])
def test_a_damaged_copy_is_read_or_refused(tmp_path, name, copies):
    source, random = write(tmp_path, SOURCES[name]), np.random.default_rng(copies)
    file = source / next(iter(SOURCES[name]))
    sound, refusals = file.read_bytes(), 0
    assert inspect(source, ReadOptions(rate_hz=50)).bouts
    for _ in range(copies):
        file.write_bytes(damaged(sound, random))
        try:
            assert all(
                np.isfinite(bout.signal).all() for bout in inspect(source, ReadOptions(rate_hz=50)).bouts
            )
        except InputError:
            refusals += 1
    assert refusals


def zeros_in_a_zip(name, head):
    """Says that it unpacks to 3 GB."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, head)
        archive.infolist()[0].file_size = 3 << 30
    return content.getvalue()


def zeros_in_matlab(size=3 << 30):
    """Truly unpacks to so much, as each block of zeros is compressed alike."""
    head = struct.pack(
        "<IIIIIIIIiiHH4sII", 14, size + 48, 6, 8, 9, 0, 5, 8, size >> 10, 1024, 1, 1, b"X", 2, size
    )
    packer = zlib.compressobj()
    start = packer.compress(head) + packer.flush(zlib.Z_FULL_FLUSH)
    body = start + (packer.compress(bytes(2**24)) + packer.flush(zlib.Z_FULL_FLUSH)) * (size >> 24)
    return clip_files.mat()[:128] + struct.pack("<II", 15, len(body)) + body


def deflated(**arrays):
    np.savez_compressed(content := io.BytesIO(), **arrays)
    return content.getvalue()


READ_EACH = """
import pathlib, sys
from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.inspection import inspect
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        print(inspect(path, ReadOptions(rate_hz=50)).schema.window)
    except InputError as error:
        print(str(error).splitlines()[0])
"""


def test_the_limits_hold_under_a_cap_on_memory(tmp_path):
    huge = clip_files.npy(CLIPS).replace(b"(12, 20, 3), }" + b" " * 9, b"(12000000000, 20, 3), }")
    lopsided = "@data\n" + ":".join([",".join("1" * 10**5)] * 3) + "\n" + "1:1:1\n" * 10**4
    files = {
        "a.gt3x": (zeros_in_a_zip("log.bin", b""), "100 times its size"),
        "b.npz": (zeros_in_a_zip("X.npy", clip_files.npy(CLIPS)), "100 times its size"),
        "c.mat": (zeros_in_matlab(), "100 times its size"),
        "d.npy": (huge, "truncated"),
        "e.ts": (lopsided, "100 times its size"),
        "f.jsonl": ("[" * 10**6, "damaged"),
        "g": ({"study.toml": "a = " + "[" * 10**5, "a.csv": plain_recording()}, "study.toml, line 1"),
        "h.gt3x": (device_files.gt3x(ACC), "128"),
        "i": ({"study.toml": "a" + ".a" * 30_000 + " = 1", "a.csv": plain_recording()}, "over 4,000 dots"),
        "i.npz": (deflated(X=np.zeros((1500, 2**15, 3), np.int8)), "100 times its size"),
    }
    source = write(tmp_path, {name: content for name, (content, _) in files.items()})

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))

    done = subprocess.run(
        [sys.executable, "-c", READ_EACH, source], capture_output=True, text=True, preexec_fn=cap
    )
    assert done.returncode == 0, done.stderr
    for line, (_, words) in zip(done.stdout.splitlines(), files.values(), strict=True):
        assert words in line
