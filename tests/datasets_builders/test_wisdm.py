import io
import tarfile

import numpy as np
import pytest

from tests.datasets_builders.samples import (
    assert_gyroscope_turns_gravity,
    assert_same_windows,
    motion,
    told,
    turning,
    write,
    zipped,
)

RAW = "WISDM_ar_v1.1_raw.txt"


def records(user, activity, count, first_s=1000.0, rate_hz=20, sensor=motion):
    time = np.arange(count) / rate_hz
    return [
        f"{user},{activity},{round((first_s + t) * 1e9)},{x:.4f},{y:.4f},{z:.4f};"
        for t, (x, y, z) in zip(time, sensor(time + first_s), strict=True)
    ]


CLEAN = records(33, "Jogging", 130) + records(33, "Upstairs", 60, 1006.5) + records(2, "Upstairs", 70, 1009.5)


def test_windows_of_60_from_the_archive(load, tmp_path):
    content = "\n".join(CLEAN).encode()
    with tarfile.open(tmp_path / "WISDM_ar_latest.tar.gz", "w:gz") as tar:
        for name in (RAW, "WISDM_ar_v1.1_raw_about.txt"):
            member = tarfile.TarInfo(f"WISDM_ar_v1.1/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    windows = load("wisdm", tmp_path / "WISDM_ar_latest.tar.gz")
    assert windows.subject.tolist() == ["33", "33", "33", "2"]
    assert [windows.schema.classes[i] for i in windows.label] == ["jogging"] * 2 + ["walking_upstairs"] * 2
    np.testing.assert_allclose(windows.signal[:2].reshape(-1, 3), motion(np.arange(120) / 20), atol=1e-4)


def test_the_quirks_of_the_raw_file_change_nothing(load, tmp_path):
    lines = list(CLEAN)
    lines[5] = lines[5].replace(";", ",;")
    lines[10] += lines.pop(11)
    lines[20] += "\r\n" + lines[20] + "\r\n" + lines[20]
    lines[30] += "\r\n\r\n33,Jogging,0,0,0,0.0;"
    lines[40] += "\r\n33,Jogging,1867172313000,4.4,4.4,"
    lines[50] = lines[50].removesuffix(";")
    windows = load("wisdm", write(tmp_path / RAW, "\r\n".join(lines)))
    assert_same_windows(windows, load("wisdm", write(tmp_path / "clean.txt", "\n".join(CLEAN) + "\n")))
    for words in ("read: 264.", "malformed: 1.", "of zero: 1.", "a timestamp: 2."):
        assert told(windows, words)


@pytest.mark.parametrize("rate_hz", [10, 25, 50])
def test_other_rates_become_20_hz(load, tmp_path, rate_hz):
    windows = load(
        "wisdm", write(tmp_path / RAW, "\n".join(records(1, "Walking", 10 * rate_hz, rate_hz=rate_hz)))
    )
    assert len(windows) == 3
    np.testing.assert_allclose(windows.signal[1, :, 0], motion(np.arange(60, 120) / 20)[:, 0], atol=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_windows_cross_no_user_activity_or_gap(load, tmp_path, seed):
    rng = np.random.default_rng(seed)
    lines, truth, user, activity, time = [], [], 1, 0, 10**13
    for piece in range(1, 30):
        match rng.integers(4):
            case 0:
                user = user % 3 + 1
            case 1:
                activity = 1 - activity
            case change:
                time += int(rng.uniform(0.6, 80) * 1e9) * (1 if change == 2 else -1)
        count = rng.integers(1, 200)
        truth += [(piece, str(user), activity)] * (count // 60)
        for _ in range(count):
            time += 50_000_000
            lines.append(f"{user},{('Walking', 'Jogging')[activity]},{time},{piece},1,9;")
    windows = load("wisdm", write(tmp_path / RAW, "\n".join(lines)))
    assert not np.ptp(windows.signal[..., 0], axis=1).any()
    assert list(zip(windows.signal[:, 0, 0], windows.subject, windows.label, strict=True)) == truth


def test_2019_reads_the_phone_accelerometer_only(load, refusal, tmp_path):
    files = {
        f"raw/{device}/{sensor}/data_1600_{sensor}_{device}.txt": "\n".join(records(1600, "S", 60))
        for device in ("phone", "watch")
        for sensor in ("accel", "gyro")
    }
    windows = load("wisdm/2019", write(tmp_path, files))
    assert [windows.schema.classes[label] for label in windows.label] == ["folding_clothes"]
    assert "--dataset=wisdm/2019" in refusal("wisdm", tmp_path)


def device(name, acceleration, gyro):
    return {
        f"wisdm-dataset/raw/{name}/{sensor}/data_1600_{sensor}_{name}.txt": "\n".join(lines)
        for sensor, lines in (("accel", acceleration), ("gyro", gyro))
    }


@pytest.mark.parametrize(("name", "gyro_hz"), [("watch", 20), ("phone", 20), ("phone", 50)])
def test_the_gyroscope_is_matched_by_time_and_not_by_row(load, tmp_path, name, gyro_hz):
    gyro = records(1600, "A", 7 * gyro_hz, 1001.02, gyro_hz, turning)
    files = device(name, records(1600, "A", 200) + records(1600, "B", 70, 1010), gyro)
    official = write(tmp_path / "official.zip", zipped({"wisdm-dataset.zip": zipped(files), "about.pdf": ""}))
    windows = load(f"wisdm/2019_{name}", official)
    time = 1 + np.arange(60, 120) / 20
    assert len(windows) == 2 and told(windows, "gyroscope was not running")
    np.testing.assert_allclose(windows.signal[1], np.hstack([motion(time), turning(time)]), atol=0.04)


def test_the_phone_without_its_gyroscope_is_wisdm_2019(load, refusal, tmp_path):
    source = write(tmp_path, {"data_1600_accel_phone.txt": "\n".join(records(1600, "A", 200))})
    assert "--sensors=acc" in refusal("wisdm/2019_phone", source)
    assert "--dataset=wisdm/2019" in refusal("wisdm/2019_watch", source)
    assert_same_windows(load("wisdm/2019_phone", source, sensors=("acc",)), load("wisdm/2019", source))


@pytest.mark.thorough
def test_real_watch_archive(load, real_data):
    windows = load("wisdm/2019_watch", real_data / "wisdm_2019_watch_71s.zip")
    assert told(windows, "Records read: 1,185,767.") and not told(windows, "dropped")
    assert (len(set(windows.subject)), len(set(windows.label))) == (46, 18)
    assert_gyroscope_turns_gravity(windows.signal[::20], 20)


def test_other_releases_and_files_are_refused(refusal, tmp_path):
    assert "another release" in refusal(
        "wisdm", write(tmp_path / "at.txt", "\n".join(records(1, "LyingDown", 99)))
    )
    assert "does not hold" in refusal("wisdm", write(tmp_path / "a.arff", "@relation person\n1,2,3\n"))
    assert "does not hold" in refusal("wisdm", write(tmp_path / "empty.txt", ""))


def test_real_excerpts(load, real_data):
    windows = load("wisdm", real_data / "wisdm_v1.1" / "raw_excerpts.txt", window=4, stride=4)
    assert told(windows, "read: 46.") and told(windows, "a timestamp: 9.") and not told(windows, "malformed")
    assert set(windows.subject) == {"33", "11", "21", "19"}
    np.testing.assert_allclose(windows.signal[windows.subject == "11"][1, 0], [5.48, 8.43, 9.724928])


def test_real_2019_archive(load, real_data):
    windows = load("wisdm/2019", real_data / "wisdm_2019_phone_accel.zip")
    assert told(windows, "read: 1,433,489.") and not told(windows, "Records dropped")
    assert (len(set(windows.subject)), len(set(windows.label))) == (22, 18)
    # Each activity lasted 3 minutes, whether the phone ran at 20, 25 or 50 Hz.
    assert (
        np.unique(np.char.add(windows.subject, windows.label.astype(str)), return_counts=True)[1].max() <= 61
    )
