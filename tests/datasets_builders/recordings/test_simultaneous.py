import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.unlabelled import read_recording
from tests.datasets_builders.samples import motion, sensor_table, table, told, warned, write

EPOCH_S = 1.7e9
LAYOUT = "{subject}/{activity}_{position}.csv"


def device(first_s=0.0, last_s=8.0, rate_hz=50, order=(0, 1, 2)):
    time = np.arange(round(first_s * rate_hz), round(last_s * rate_hz)) / rate_hz
    return sensor_table("time,acc_x,acc_y,acc_z", EPOCH_S + time, motion(time)[:, order])


def watch(*span):
    return device(*span, rate_hz=100, order=(2, 1, 0))


def test_devices_are_lined_up_by_their_clocks(load, tmp_path):
    source = write(tmp_path, {"ann/walking_hip.csv": device(), "ann/walking_wrist.csv": watch(0.3, 8)})
    windows = load("recordings", source, layout=LAYOUT, positions_as="channels", rate_hz=50)
    assert windows.schema.channels[2:4] == ("hip.acc_z", "wrist.acc_x") and windows.position is None
    expected = motion(0.3 + np.arange(64, 192) / 50)
    np.testing.assert_allclose(windows.signal[1], np.hstack([expected, expected[:, ::-1]]), atol=0.02)
    assert (windows.file[1], windows.file_s[1]) == ("ann/walking_hip.csv", pytest.approx(0.3 + 1.28))
    assert told(windows, "started later or stopped sooner: 15.") and not windows.warnings

    apart = load("recordings", source, layout=LAYOUT, rate_hz=50)
    np.testing.assert_allclose(apart.time_s[apart.start == 64], [1.28, 1.58], atol=1e-5)
    assert len(set(apart.session)) == 1


def test_a_position_is_whole_in_a_window_or_exactly_zero(load, read, tmp_path):
    files = {
        "ann/walking_hip.csv": device(),
        "ann/walking_wrist.csv": watch(0, 4),
        "bob/walking_wrist.csv": watch(0, 3),
    }
    options = {"layout": LAYOUT, "positions_as": "channels", "rate_hz": 50}
    windows = load("recordings", write(tmp_path / "study", files), **options)
    worn = windows.signal.reshape(len(windows), -1, 2, 3).any(axis=3)
    assert worn.mean(axis=1).tolist() == [[1, 1], [1, 1], [1, 0], [1, 0], [0, 1]]
    assert warned(windows, "wrist is missing for 4.0 s") and warned(windows, "hip is missing for 3.0 s")
    found = read(files, **options)
    assert found.positions == ["hip", "wrist"]
    np.testing.assert_allclose(found.mean, [0, 0, 9.81, 9.81, 0, 0], atol=0.1)


def test_takes_whose_clocks_all_start_at_zero_are_not_mixed(load, tmp_path):
    rows = [
        ["ann", activity, position, n / 50, take, 0.01 * n, 9.8]
        for position in ("hip", "wrist")
        for take, activity in enumerate(["walking", "sitting", "walking"], 1)
        for n in range(150)
    ]
    header = ["subject", "activity", "position", "time", "acc_x", "acc_y", "acc_z"]
    source = write(tmp_path / "study.csv", table(rows, header))
    windows = load("recordings", source, positions_as="channels")
    assert sorted(windows.signal[:, 0, [0, 3]].tolist()) == [[1, 1], [2, 2], [3, 3]]
    apart = load("recordings", source)
    assert len(set(zip(apart.time_s, apart.signal[:, 0, 0], strict=True))) == len(set(apart.time_s)) == 3


def test_positions_that_cannot_be_channels(refused):
    files = {"ann/walking_hip.csv": device(), "ann/walking_wrist.csv": watch(100, 108)}
    assert "never show one activity" in refused(files, layout=LAYOUT, positions_as="channels")
    assert "{position}" in refused({"ann/walking/a.csv": device()}, positions_as="channels")


def test_an_unlabelled_recording_of_several_positions(tmp_path):
    files = {"day_RightArm.csv": watch(0.2, 8), "day_hip.csv": device()}
    positions = ("hip", "ankle", "right_arm")
    recording = read_recording(write(tmp_path / "day", files), rate_hz=50, positions=positions)
    (stretch,) = recording.stretches
    assert recording.channels[::3] == ("hip.acc_x", "right_arm.acc_x") and stretch.start_s == pytest.approx(
        0.2
    )
    np.testing.assert_allclose(stretch.signal[20:-20, :3], stretch.signal[20:-20, :2:-1], atol=0.02)

    lone = write(tmp_path / "a.csv", device())
    with pytest.raises(InputError, match="Nothing says which"):
        read_recording(lone, positions=positions)
    named = read_recording(lone, positions=positions, options=ReadOptions(positions=("Ankle",)))
    assert named.channels[0] == "ankle.acc_x"
    with pytest.raises(InputError, match="has only knee"):
        read_recording(lone, positions=positions, options=ReadOptions(positions=("knee",)))


def test_a_real_phone_and_watch(load, real_data):
    source = real_data / "sp_sw_har_8_subjects.zip"
    windows = load(
        "recordings", source, layout="{subject}/*_{position}.csv", positions_as="channels", window=50
    )
    assert windows.schema.channels[::3] == ("sp.acc_x", "sp.gyro_x", "sw.acc_x", "sw.gyro_x")
    assert len(set(windows.subject)) == 8 and len(set(windows.session)) == 24
    assert windows.signal.reshape(len(windows), -1, 2, 6).any(axis=(1, 3)).mean() > 0.95
