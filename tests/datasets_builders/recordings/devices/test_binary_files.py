import importlib.util

import numpy as np
import pytest

from datasets_builders.recordings.unlabelled import read_recording
from tests.datasets_builders.device_files import START, cwa, geneactiv, gt3x
from tests.datasets_builders.samples import G, sensor_table, swinging, warned, write

TIME = np.arange(1200) / 100
ACC, GYRO = swinging(TIME)
FILES = {
    "ax3.cwa": cwa(ACC / G),
    "ax6.CWA": cwa(ACC / G, np.degrees(GYRO)),
    "new.gt3x": gt3x(ACC / G),
    "without parameters.gt3x": gt3x(ACC / G, parameters=False),
    "link.gt3x": gt3x(ACC / G, link=True),
    "padded.gt3x": gt3x(ACC / G, change=lambda second, record: record + bytes(16) * (second % 4 == 3)),
    "wrist.bin": geneactiv(ACC / G),
    "comma.bin": geneactiv(ACC / G).replace(b"100.0", b"100,0"),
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
    assert (len(found.subjects), found.seconds, found.warnings) == (9, 108, [])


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


def test_a_record_with_a_wrong_sum_is_a_gap_and_a_warning(read):
    def change(second, record):
        return record[:50] + bytes([record[50] ^ 64]) + record[51:] if second in (4, 8) else record

    found = read(gt3x(ACC / G, change=change), "a.gt3x")
    assert warned(found, "left out: 2.") and [bout[2] for bout in found.bouts] == [400, 300, 300]
    np.testing.assert_allclose(found.signal, ACC[~np.isin(TIME // 1, (4, 8))], atol=G / 500)


CUT_SHORT = {
    "a.cwa": (FILES["ax3.cwa"][: 1024 + 10 * 512 + 100], 8),
    "a.bin": (FILES["wrist.bin"].replace(b"Pages:4", b"Pages:200000"), 12),
    "b.bin": (FILES["wrist.bin"].rpartition(b"Recorded Data")[0], 9),
}


@pytest.mark.parametrize("name", CUT_SHORT)
def test_a_file_that_ends_early_gives_what_it_has_and_says_so(read, name):
    content, seconds = CUT_SHORT[name]
    found = read(content, name)
    assert found.seconds == seconds and warned(found, f"ends early, after {seconds} s")


def test_idle_sleep_is_rest_in_a_timeline_and_a_gap_in_training_for_a_gt3x_and_its_csv(read, tmp_path):
    held = np.round(np.vstack([ACC[:400], np.tile(ACC[399], (500, 1)), ACC[900:]]) / G * 256) / 256
    title = "--- Data File Created By ActiGraph date format M/d/yyyy at 100 Hz ---\n"
    files = {
        "a.gt3x": gt3x(ACC / G, change=lambda second, record: record * (not 4 <= second < 9)),
        "a.csv": title + sensor_table("Accelerometer X,Accelerometer Y,Accelerometer Z", held),
    }
    for name, content in files.items():
        assert [bout[2] for bout in read(content, name).bouts] == [400, 300]
        (stretch,) = read_recording(write(tmp_path / name, content)).stretches
        np.testing.assert_allclose(stretch.signal, held * G, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gt3x", gt3x(ACC / G, zone="-05:00:00")),
        ("a.bin", FILES["wrist.bin"].replace(b"\r\n\r\n", b"\r\nTime Zone:GMT -05:00\r\n", 1)),
    ],
    ids=["gt3x", "bin"],
)
def test_the_zone_that_a_file_states_is_used(tmp_path, name, content):
    began = read_recording(write(tmp_path / name, content)).stretches[0].began
    assert began.isoformat() == "2024-03-05T08:00:00-05:00"


def test_without_the_library_only_a_gt3x_is_read(read, refused, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert all("`wearables` extra" in refused(FILES[name], name) for name in ("ax3.cwa", "wrist.bin"))
    assert read(FILES["new.gt3x"], "a.gt3x").seconds == 12


def test_labels_count_the_samples_of_idle_sleep_too(read):
    content = gt3x(ACC / G, change=lambda second, record: record * (not 4 <= second < 9))
    files = {"p1.gt3x": content, "labels.csv": "label,start_sample,end_sample\nwalk,900,1100\n"}
    np.testing.assert_allclose(read(files).signal, ACC[900:1100], atol=G / 500)
