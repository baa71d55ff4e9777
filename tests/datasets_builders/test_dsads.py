import numpy as np
import pytest

from tests.datasets_builders.samples import assert_gyroscope_turns_gravity, dsads_files, told, warned, write

POSITIONS = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")


def test_a_segment_is_a_window_with_every_position(load, tmp_path):
    files, values = dsads_files()
    windows = load("dsads", write(tmp_path, files))
    assert windows.schema.channels[11] == "right_arm.gyro_z" and windows.position is None
    assert [windows.schema.classes[label] for label in windows.label] == ["walking"] * 2
    np.testing.assert_allclose(windows.signal, values[..., :6].reshape(2, 125, 30), atol=1e-4)


def test_positions_as_windows_share_their_moments(load, tmp_path):
    files, values = dsads_files()
    windows = load("dsads", write(tmp_path, files), positions_as="windows", sensors=("mag",))
    assert windows.schema.channels == ("mag_x", "mag_y", "mag_z")
    assert windows.position.tolist() == np.repeat(POSITIONS, 2).tolist()
    assert windows.time_s.tolist() == [0, 5] * 5 and len(set(windows.session)) == 1
    np.testing.assert_allclose(windows.signal[3], 50 * values[125:, 1, 6:], atol=0.01)
    assert load("dsads", tmp_path, positions=("left_leg",)).schema.channels[0] == "acc_x"


def test_longer_windows_are_cut_only_from_segments_that_join(load, tmp_path):
    files, values = dsads_files(activities=(1, 5, 9), segments=(1, 2, 4))
    files["data/a01/p1/s02.txt"] = "\n".join([",".join(["9"] * 45)] * 125)
    windows = load("dsads", write(tmp_path, files), window=200, positions=("torso",))
    assert windows.label.tolist() == [8]
    np.testing.assert_allclose(windows.signal[0], values[:200, 0, :6], atol=1e-4)
    assert told(windows, "field jumps: 1.") and warned(windows, "stairs do not join")


def test_rows_of_zeros_never_reach_a_window(load, tmp_path):
    files, values = dsads_files()
    last = "data/a09/p1/s02.txt"
    files[last] = "\n".join(files[last].splitlines()[:100] + [",".join("0" * 45)] * 25)
    windows = load("dsads", write(tmp_path, files), positions=("torso",))
    np.testing.assert_allclose(windows.signal[1], values[np.r_[125:225, 125:150], 0, :6], atol=1e-4)
    assert told(windows, "zeros dropped: 25.") and told(windows, "segment's own: 25.")
    shorter = load("dsads", tmp_path, window=50)
    assert len(shorter) == 4 and not told(shorter, "made up")
    assert len(load("dsads", tmp_path, rate_hz=50)) == 2


def test_damaged_and_foreign_sources_are_refused(refusal, tmp_path):
    files, _ = dsads_files()
    assert "a01/p1/s01.txt" in refusal("dsads", write(tmp_path / "other", {"a.txt": "1"}))
    assert "one copy" in refusal("dsads", write(tmp_path / "twice", {"a": files, "b": files}))
    short = {name: text.partition("\n")[2] for name, text in files.items()}
    assert "124 rows" in refusal("dsads", write(tmp_path / "short", short))


@pytest.mark.thorough
def test_real_archive(load, real_data):
    windows = load("dsads", real_data / "dsads_15_segments.zip")
    assert windows.signal.shape == (2280, 125, 30) and windows.signal.any(axis=2).all()
    assert np.bincount(windows.label).tolist() == [120] * 19 and len(set(windows.subject)) == 8
    assert told(windows, "end in rows of zeros: 70.")
    for position in range(5):
        assert_gyroscope_turns_gravity(windows.signal[::7, :, 6 * position : 6 * position + 6], 25)
