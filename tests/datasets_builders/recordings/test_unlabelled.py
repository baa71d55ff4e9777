import datetime
import io
import zipfile

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.unlabelled import read_recording
from tests.datasets_builders.samples import (
    G,
    motion,
    plain_recording,
    sensor_table,
    study_rows,
    table,
    told,
    turning,
    write,
    zipped,
)

TIME = np.arange(400) / 100
ACC, GYRO = motion(TIME), turning(TIME)
GRAVITY = np.tile([0, 0, G], (400, 1))


def phyphox(delimiter=",", ios=False, comma=False):
    files = {}
    # The gyroscope has a clock of its own.
    for name, word, unit, time, sensor in (
        ("Accelerometer", "Acceleration", "m/s^2", TIME, motion),
        ("Gyroscope", "Gyroscope", "rad/s", np.arange(-1, 802) / 200 + 0.001, turning),
        ("Linear Acceleration", "Linear Acceleration", "m/s^2", TIME, lambda t: motion(t) - GRAVITY),
    ):
        header = ['"Time (s)"', *(f'"{a.upper() if ios else f"{word} {a}"} ({unit})"' for a in "xyz")]
        rows = [[f"{value:.9E}" for value in row] for row in np.column_stack([time, sensor(time)])]
        files[f"{name}.csv"] = table(rows, header, delimiter).replace(".", "," if comma else ".")
    return files


def sensor_logger(platform, standardised="false"):
    sign = -1 if (platform, standardised) == ("ios", "false") else 1
    sensors = {
        "Accelerometer": sign * (ACC - GRAVITY),
        "Gravity": sign * GRAVITY,
        "Gyroscope": GYRO,
        "AccelerometerUncalibrated": ACC * 0,
        "WatchAccelerometer": ACC * 0,
    } | ({"TotalAcceleration": ACC} if platform == "android" else {})
    return {
        f"{name}.csv": sensor_table("time,seconds_elapsed,z,y,x", 1.7e18 + TIME * 1e9, TIME, values[:, ::-1])
        for name, values in sensors.items()
    } | {
        "Metadata.csv": f"version,platform,standardisation\n3,{platform},{standardised}",
        "Annotation.csv": "",
    }


def physics_toolbox():
    # A row for each sensor's update, in which the other sensor repeats itself.
    time = np.column_stack([TIME, TIME + 0.004]).ravel()
    gyro = np.vstack([np.zeros(3), np.repeat(turning(TIME + 0.004), 2, axis=0)[:-1]])
    values = np.column_stack([time, np.repeat(np.hstack([ACC / G, ACC - GRAVITY]), 2, axis=0), gyro])
    rows = [[*(f"{value:.6f}".replace("-", "\N{MINUS SIGN}") for value in row), ""] for row in values]
    return "\n" + table(rows, ["time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz,"])


def androsensor():
    header = [
        *(f"{name} {axis} (m/s²)" for name in ("ACCELEROMETER", "GRAVITY") for axis in "XYZ"),
        *(f"GYROSCOPE {axis} (rad/s)" for axis in "XYZ"),
        *(
            "ORIENTATION X (pitch °)",
            "LOCATION Latitude : ",
            "Time since start in ms ",
            "YYYY-MO-DD HH-MI-SS_SSS",
        ),
    ]
    rows = [
        [*ACC[i], *GRAVITY[i], *GYRO[i], 3, "", 10 * i + 7, "2018-04-04 21:39:36:123"] for i in range(400)
    ]
    return ("sep=;\n" + table(rows, header, ";")).encode("cp1252")


def sensorlog():
    header = [
        *("loggingTime(txt)", "loggingSample(N)", "locationHeadingX(µT)", "activity(txt)", "label(N)"),
        *(f"accelerometerAcceleration{axis}(G)" for axis in "XYZ"),
        *(f"{name}{axis}(rad/s)" for name in ("gyroRotation", "motionRotationRate") for axis in "XYZ"),
    ]
    start = datetime.datetime.fromisoformat("2025-03-11T14:44:11.250-04:00")
    clock = [(start + datetime.timedelta(seconds=t)).isoformat(timespec="milliseconds") for t in TIME]
    return table(
        [[clock[i], i, 9, "unknown", 0, *-ACC[i] / G, *GYRO[i], *GYRO[i]] for i in range(400)], header
    )


EXPORTS = {
    "phyphox.zip": zipped(phyphox()),
    "phyphox_ios_tab.zip": zipped(phyphox("\t", ios=True)),
    "phyphox_decimal_comma": phyphox(";", comma=True),
    "sensor_logger_ios.zip": zipped(sensor_logger("ios")),
    "sensor_logger_standardised.zip": zipped(sensor_logger("ios", "true")),
    "sensor_logger_android": sensor_logger("android"),
    "physics_toolbox.csv": physics_toolbox(),
    "androsensor.csv": androsensor(),
    "sensorlog.csv": sensorlog(),
    "a_file_a_sensor": {
        "walk_acc.csv": sensor_table("time_ms,x,y,z", TIME * 1000, ACC / G * 1000),
        "walk_gyro.csv": sensor_table("time (min),x,y,z", TIME / 60, GYRO),
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_every_app_gives_the_same_motion(tmp_path, name):
    recording = read_recording(write(tmp_path / name, EXPORTS[name]))
    (stretch,) = recording.stretches
    assert (recording.rate_hz, recording.gravity, stretch.start_s) == (100, True, 0)
    assert recording.channels == ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
    assert stretch.signal.dtype == np.float32
    np.testing.assert_allclose(stretch.signal[:, :3], ACC, atol=1e-4)
    np.testing.assert_allclose(stretch.signal[:, 3:], GYRO, atol=0.02)


def test_sensor_logger_at_home_in_a_study(load, tmp_path):
    files = {f"a/walk/{name}": content for name, content in sensor_logger("ios").items()}
    windows = load("recordings", write(tmp_path, files | {"b/run/log.csv": sensorlog()}), sensors=("acc",))
    assert windows.schema.classes == ("run", "walk")
    np.testing.assert_allclose(windows.signal[[0, -1], 0], ACC[[0, 128]], atol=1e-4)


def test_gravity_that_is_missing_is_reported(tmp_path):
    for name, content in (
        ("Accelerometer.csv", sensor_logger("android")["Accelerometer.csv"]),
        ("Raw Data.csv", phyphox()["Linear Acceleration.csv"]),
    ):
        recording = read_recording(write(tmp_path / name, content))
        assert not recording.gravity and told(recording, "no gravity")
        np.testing.assert_allclose(recording.stretches[0].signal, ACC - GRAVITY, atol=1e-5)


def test_other_sensors_and_the_sign_on_request(tmp_path):
    options = ReadOptions(sensors=("body_acc", "acc"), acc_sign="ios")
    recording = read_recording(write(tmp_path / "a.csv", physics_toolbox()), options=options)
    assert recording.channels[::3] == ("acc_x", "body_acc_x")
    np.testing.assert_allclose(
        recording.stretches[0].signal[1:], -np.hstack([ACC, ACC - GRAVITY])[1:], atol=1e-4
    )


def test_phyphox_pauses_become_gaps(tmp_path):
    events = [["START", 0, 1.7e9], ["PAUSE", 1.5, 1.7e9 + 1.5], ["START", 1.5, 1.7e9 + 61.5]]
    pauses = table(events, ['"event"', '"experiment time"', '"system time"'], ";").replace(".", ",")
    recording = read_recording(write(tmp_path, phyphox() | {"meta/time.csv": pauses}))
    assert [(stretch.start_s, len(stretch.signal)) for stretch in recording.stretches] == [
        (0, 150),
        (61.5, 250),
    ]


def test_a_gap_in_either_sensor_cuts(tmp_path):
    running = (TIME < 1) | (TIME >= 2)
    files = {
        "acc.csv": sensor_table("time,x,y,z", TIME, ACC),
        "gyro.csv": sensor_table("time,x,y,z", TIME[running], GYRO[running]),
    }
    first, second = read_recording(write(tmp_path, files)).stretches
    assert len(first.signal) == pytest.approx(100, abs=5) and second.start_s == pytest.approx(2, abs=0.051)
    assert len(read_recording(tmp_path, options=ReadOptions(max_gap_s=2)).stretches) == 1
    write(tmp_path / "gyro.csv", sensor_table("time,x,y,z", TIME + 99, GYRO))
    with pytest.raises(InputError, match="never run at the same time"):
        read_recording(tmp_path)


def test_a_jittery_clock_is_resampled_without_aliasing(tmp_path):
    time = np.arange(2000) / 200 + np.random.default_rng(0).uniform(0, 0.001, 2000)
    hum = 3 * np.sin(2 * np.pi * 48 * time)[:, None]  # Would fold onto 2 Hz.
    file = write(tmp_path / "a.csv", sensor_table("time,x,y,z", time, motion(time) + hum))
    signal = read_recording(file, rate_hz=50).stretches[0].signal
    np.testing.assert_allclose(
        signal[40:-40], motion(time[0] + np.arange(len(signal)) / 50)[40:-40], atol=0.15
    )


def test_a_file_without_time_has_one_rate_and_may_be_asked_for_another(tmp_path):
    file = write(tmp_path / "a.csv", sensor_table("x,y,z", ACC))
    recording = read_recording(file, rate_hz=50, options=ReadOptions(rate_hz=100))
    np.testing.assert_allclose(recording.stretches[0].signal[40:-40], ACC[::2][40:-40], atol=0.01)


def test_labels_are_ignored_but_two_recordings_are_refused(tmp_path):
    (stretch,) = read_recording(write(tmp_path / "one.csv", table(study_rows(subjects=["a"])))).stretches
    assert len(stretch.signal) == 400
    with pytest.raises(InputError, match="2 subjects"):
        read_recording(write(tmp_path / "two.csv", table(study_rows())))
    with pytest.raises(InputError, match="holds both"):
        read_recording(write(tmp_path / "folder", {"1.csv": plain_recording(), "2.csv": plain_recording()}))


@pytest.mark.parametrize(
    ("name", "rate_hz", "first"),
    [
        ("phyphox_android.zip", 60, [3.951630, 5.725733, 9.480440]),
        ("phyphox_ios.zip", 100, [-0.762365, 1.835932, 10.402019]),
        ("physics_toolbox.csv", 15, [-0.1438 * G, 0.4596 * G, 0.8090 * G]),
        ("sensor_logger_ios.zip", 100, [0.551271 - 1.292875, 0.121790 + 4.556929, 8.586807 - 0.191090]),
    ],
)
def test_real_exports(real_data, name, rate_hz, first):
    recording = read_recording(real_data / "phone_exports" / name)
    (stretch,) = recording.stretches
    assert (recording.rate_hz, recording.gravity, len(recording.channels)) == (rate_hz, True, 6)
    # Each recording starts with the phone in a hand, face up.
    np.testing.assert_allclose(stretch.signal[0, :3], first, atol=1e-4)
    # A swinging phone adds a centripetal part, which does not cancel over a second.
    seconds = stretch.signal[: len(stretch.signal) // rate_hz * rate_hz, :3].reshape(-1, rate_hz, 3)
    assert np.median(np.linalg.norm(seconds.mean(axis=1), axis=1)) == pytest.approx(G, rel=0.06)


def test_real_sensor_logger_agrees_with_its_raw_accelerometer(real_data):
    source = real_data / "phone_exports" / "sensor_logger_ios.zip"
    with zipfile.ZipFile(source) as archive:
        raw = np.loadtxt(io.BytesIO(archive.read("AccelerometerUncalibrated.csv")), delimiter=",", skiprows=1)
    signal = read_recording(source).stretches[0].signal
    for axis, column in enumerate((4, 3, 2)):
        expected = -G * np.interp(0.0328 + np.arange(len(signal)) / 100, raw[:, 1], raw[:, column])
        assert np.corrcoef(signal[:, axis], expected)[0, 1] > 0.95
