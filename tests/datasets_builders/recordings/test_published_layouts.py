"""Simulated files with the paths and headers of published studies."""

import numpy as np
import pytest

from tests.datasets_builders.samples import G, sensor_table, swinging, table, write, zipped

TIME = np.arange(200) / 50
ACC, GYRO = swinging(TIME)
GRAVITY = ACC / np.linalg.norm(ACC, axis=1, keepdims=True) * G
MILLISECONDS = 1_435_993_159_000 + 20 * np.arange(200)
SENSORS = {"acc": ACC, "gyr": GYRO}
PAIRS = [(person, activity) for person in (1, 2) for activity in ("sitting", "walking")]


def realworld():
    def file(values):
        return sensor_table("id,attr_time,attr_x,attr_y,attr_z", range(200), MILLISECONDS, values)

    return {
        f"proband{person}/data/{sensor}_{activity}_csv.zip": zipped(
            {f"{name}_{activity}_{place}.csv": file(values) for place in ("chest", "shin")}
            | {"readMe": "Words."}
        )
        for person, activity in PAIRS
        for (sensor, values), name in zip(SENSORS.items(), ("acc", "Gyroscope"), strict=True)
    }


def motionsense():
    names = ",".join(
        f"{name}.{axis}" for name in ("gravity", "rotationRate", "userAcceleration") for axis in "xyz"
    )
    text = sensor_table(f",{names}", range(200), -GRAVITY / G, GYRO, (GRAVITY - ACC) / G)
    files = {f"A_DeviceMotion_data/{activity}_7/sub_{person}.csv": text for person, activity in PAIRS}
    return files | {"data_subjects_info.csv": "code,weight,height,age,gender\n1,102,188,46,1\n"}


def hhar():
    def file(values):
        rows = [
            [
                at,
                MILLISECONDS[at],
                round(1e9 * (TIME[at] + 9 * turn)),
                *values[at],
                person,
                "s3",
                device,
                activity,
            ]
            for turn, (person, activity) in enumerate(PAIRS)
            for device in ("s3_1", "s3_2")
            for at in range(200)
        ]
        return table(
            rows, ["Index", "Arrival_Time", "Creation_Time", *"xyz", "User", "Model", "Device", "gt"]
        )

    return {"Phones_accelerometer.csv": file(ACC), "Phones_gyroscope.csv": file(GYRO)}


def harth():
    time, labels = np.arange(400) / 50, np.repeat([7, 1], 200)
    rows = [[t, *ACC[at % 200] / G, *ACC[at % 200] / G, labels[at]] for at, t in enumerate(time)]
    text = table(
        rows, ["timestamp", *(f"{place}_{axis}" for place in ("back", "thigh") for axis in "xyz"), "label"]
    )
    return {"harth/S001.csv": text, "harth/S002.csv": text}


def metamotion():
    def file(unit, values):
        return sensor_table(
            f"epoch (ms),x-axis ({unit}),y-axis ({unit}),z-axis ({unit})", MILLISECONDS, values
        )

    return {
        f"{person}-{activity}-light_MetaWear_2019-01-14T14.22.49.165_C4_{sensor}Hz_1.4.4.csv": text
        for person, activity in PAIRS
        for sensor, text in (
            ("Accelerometer_50.000", file("g", ACC / G)),
            ("Gyroscope_100.000", file("deg/s", np.degrees(GYRO))),
        )
    }


STUDIES = {
    realworld: {"layout": "{subject}/data/*/*_{activity}_{position}.csv", "positions": ("shin",)},
    motionsense: {"layout": "{activity}_{recording}/sub_{subject}.csv", "rate_hz": 50},
    hhar: {"headers": ("time=Creation_Time", "activity=gt", "position=Device"), "positions": ("s3_2",)},
    harth: {"positions": ("thigh",), "rename_classes": ("1=walking", "7=sitting")},
    metamotion: {"layout": "{subject}-{activity}-*"},
}


@pytest.mark.parametrize("study", STUDIES)
def test_a_study_is_read_as_its_authors_laid_it_out(read, study):
    found = read(study(), **STUDIES[study])
    assert (len(found.subjects), found.classes, found.warnings) == (2, ["sitting", "walking"], [])
    expected = ACC if study is harth else np.hstack([ACC, GYRO])
    np.testing.assert_allclose(found.signal, np.tile(expected, (4, 1)), atol=1e-4)


KU_HAR = """layout = "*.{activity}/{subject}_*"
headers = { acc_x = 2, acc_y = 3, acc_z = 4 }
rate_hz = 100
"""


def test_ku_har_reads_by_its_rows_and_not_its_untidy_clocks(load, real_data, tmp_path):
    study = write(tmp_path / "ku_har.toml", KU_HAR)
    windows = load("recordings", real_data / "ku_har_acceleration.zip", study=str(study))
    assert (len(set(windows.subject)), len(windows.schema.classes), len(windows)) == (80, 7, 8938)
    assert (windows.schema.gravity, windows.warnings) == (False, ())
