import importlib.util

import numpy as np
import pytest

from datasets_builders.recordings.unlabelled import read_recording
from tests.datasets_builders.device_files import START, cwa, geneactiv, gt3x
from tests.datasets_builders.samples import G, swinging, warned, write

TIME = np.arange(1200) / 100
ACC, GYRO = swinging(TIME)
FILES = {
    "ax3.cwa": cwa(ACC / G),
    "ax6.CWA": cwa(ACC / G, np.degrees(GYRO)),
    "new.gt3x": gt3x(ACC / G),
    "without parameters.gt3x": gt3x(ACC / G, parameters=False),
    "wrist.bin": geneactiv(ACC / G),
}


@pytest.mark.parametrize("name", FILES)
def test_a_device_gives_si_units_and_its_clock(tmp_path, name):
    recording = read_recording(write(tmp_path / name, FILES[name]))
    (stretch,) = recording.stretches
    assert (recording.rate_hz, recording.gravity, recording.warnings, stretch.began) == (100, True, (), START)
    expected = np.hstack([ACC, GYRO]) if "6" in name else ACC
    np.testing.assert_allclose(stretch.signal, expected, atol=G / 500)


def test_a_study_of_several_makers_with_a_table_among_them(read):
    files = {f"p{number}/walking/{name}": content for number, (name, content) in enumerate(FILES.items())}
    found = read(files | {"p9/walking/a.csv": "time,x,y,z\n" + "".join(f"{t},0,{t % 1},9.8\n" for t in TIME)})
    assert (len(found.subjects), found.seconds, found.warnings) == (6, 72, [])


@pytest.mark.parametrize("true_hz", [96, 103])
def test_blocks_of_a_device_that_drifts_neither_overlap_nor_part(read, true_hz):
    found = read(cwa(swinging(np.arange(1200) / true_hz)[0] / G, true_hz=true_hz), "a.cwa", rate_hz=100)
    assert not any("put in order" in note or "bridged" in note for note in found.notes)
    np.testing.assert_allclose(found.signal[:1000], ACC[:1000], atol=0.5)


def test_a_damaged_block_is_a_gap_and_a_warning(read):
    content = bytearray(FILES["ax3.cwa"])
    content[1024 + 7 * 512 + 100] ^= 1
    found = read(bytes(content), "a.cwa")
    assert warned(found, "damaged blocks, which were left out: 1") and len(found.bouts) == 2


def test_what_the_library_cannot_read_is_not_called_damaged(refused, monkeypatch):
    message = refused(gt3x(ACC / G, link=True), "link.gt3x")
    assert "ActiLife" in message and "damaged" not in message
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert all("`wearables` extra" in refused(content, name) for name, content in FILES.items())
