"""Generated files in the layouts of each app and wearable, all of one simulated movement."""

import datetime
import json

import numpy as np
import pytest

from tests.datasets_builders.samples import G, sensor_table, swinging, table, told, workbook, zipped

TIME = np.arange(300) / 50
ACC, GYRO = swinging(TIME)
GRAVITY = ACC / np.linalg.norm(ACC, axis=1, keepdims=True) * G
DEGREES = np.degrees(GYRO)
EPOCH = 1_700_000_000


def stamps(form, start="2024-03-04T23:59:58"):
    first = datetime.datetime.fromisoformat(start)
    return [f"{first + datetime.timedelta(seconds=t):{form}}"[:-3] for t in TIME]


def lines(*columns, delimiter=","):
    rows = np.column_stack([np.asarray(column, object) for column in columns])
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def axes(*names):
    return ",".join(name.format(axis) for name in names for axis in "XYZ")


def actigraph(order="M/d/yyyy", epoch="00:00:00"):
    return (
        f"------------ Data File Created By ActiGraph GT3X+ ActiLife v6.13.4 date format {order} at 50 Hz ----\n"
        f"Serial Number: X\nStart Time 23:59:58\nStart Date 3/4/2024\nEpoch Period (hh:mm:ss) {epoch}\n-----\n"
    )


def wrist_motion(scale, extra=0):
    header = f"time,seconds_elapsed,{axes('rotationRate{}', 'gravity{}', 'acceleration{}')}"
    return sensor_table(
        header, EPOCH * 1e9 + TIME * 1e9, TIME, GYRO, GRAVITY * scale, (ACC - GRAVITY + extra) * scale
    )


def logger_file(values):
    return sensor_table("time,seconds_elapsed,z,y,x", EPOCH * 1e9 + TIME * 1e9, TIME, values[:, ::-1])


def logger_json():
    sensors = {"Accelerometer": GRAVITY - ACC, "Gravity": -GRAVITY, "Gyroscope": GYRO}
    readings = [
        {
            "sensor": name,
            "seconds_elapsed": str(TIME[at]),
            **dict(zip("xyz", map(str, values[at]), strict=True)),
        }
        for at in range(len(TIME))
        for name, values in sensors.items()
    ]
    return json.dumps([*readings, {"sensor": "Metadata", "platform": "ios"}, {"sensor": "Light", "lux": "3"}])


def phyphox_sheet(name, unit, values):
    return [
        ["Time (s)", *(f"{name} {axis} ({unit})" for axis in "xyz")],
        *np.column_stack([TIME, values]).tolist(),
    ]


def metawear(unit, time, values):
    header = f"epoc (ms),elapsed (s),x-axis ({unit}),y-axis ({unit}),z-axis ({unit})"
    return sensor_table(header, np.round((EPOCH + time) * 1000), time - time[0], values)


FAST = np.arange(-20, 620) / 100
XSENS = axes("Acc_{}", "Gyr_{}")
GENEACTIV = (
    "Device Type,GENEActiv" + "\0" * 90 + "\n" + "Sensor type,MEMS accelerometer x-axis\n" * 70 + "\n" * 29
)
SHIMMER = "S_1_Timestamp_Unix_CAL," + axes("S_1_Accel_LN_{}_CAL", "S_1_Accel_WR_{}_CAL", "S_1_Gyro_{}_CAL")
WITH_GYRO = {
    "WristMotion.csv": wrist_motion(-1 / G),
    "standardised/WristMotion.csv": wrist_motion(1),
    "watch_export": {
        "WristMotion.csv": wrist_motion(-1 / G),
        "WatchAccelerometerUncalibrated.csv": logger_file(ACC * 0),
        "WatchMagnetometer.csv": logger_file(ACC * 4),
        "HeartRate.csv": "time,seconds_elapsed,bpm\n1,0,60\n",
    },
    "logger.json": logger_json(),
    "phyphox.xls": workbook(
        {
            "Accelerometer": phyphox_sheet("Acceleration", "m/s^2", ACC),
            "Gyroscope": phyphox_sheet("Gyroscope", "rad/s", GYRO),
            "Metadata Device": [["property", "value"], ["version", "1.1"]],
        },
        ".xls",
    ),
    "sensorlog_watch.csv": f"loggingTime(txt),{axes('accelerometerAcceleration{}(G)', 'motionRotationRate{}(rad/s)')}\n"
    + lines(stamps("%Y-%m-%dT%H:%M:%S.%f"), -ACC / G, GYRO),
    "core_motion.csv": sensor_table(
        f"time,{axes('gravity.{}', 'rotationRate.{}', 'userAcceleration.{}')}",
        TIME,
        -GRAVITY / G,
        GYRO,
        (GRAVITY - ACC) / G,
    ),
    "actigraph_imu.csv": actigraph()
    + f"{axes('Accelerometer {}', 'Gyroscope {}')}\n"
    + lines(ACC / G, DEGREES),
    "ax6.csv": lines(stamps("%Y-%m-%d %H:%M:%S.%f"), ACC / G, DEGREES),
    "omconvert.csv": f"Time,{axes(' Accel-{} (g)', ' Gyro-{} (d/s)')}\n" + lines(TIME, ACC / G, DEGREES),
    "xsens_dot.csv": f"sep=,\nOutputRate:,50Hz\n\nPacketCounter,SampleTimeFine,{XSENS}\n"
    + lines(range(300), (2**32 - 10**6 + 20_000 * np.arange(300)) % 2**32, ACC, DEGREES),
    "xsens_mt.txt": f"// Update Rate: 50.0Hz\nPacketCounter,SampleTimeFine,{XSENS}\n".replace(",", "\t")
    + lines(range(300), 200 * np.arange(300), ACC, GYRO, delimiter="\t"),
    "xsens_mtw.txt": f"// Update Rate: 50.0Hz\nPacketCounter,SampleTimeFine,{XSENS}\n"
    + lines((65500 + np.arange(300)) % 2**16, [""] * 300, ACC, GYRO),
    "metawear": {
        "a_MetaWear_Accelerometer_50.000Hz_1.4.4.csv": metawear("g", TIME, ACC / G),
        "a_MetaWear_Gyroscope_100.000Hz_1.4.4.csv": metawear("deg/s", FAST, np.degrees(swinging(FAST)[1])),
    },
    "shimmer.csv": f'"sep=,"\n{SHIMMER},\nms,{"m/(s^2)," * 6}{"deg/s," * 3}\n'
    + lines((EPOCH + TIME) * 1000, ACC / 2, ACC, DEGREES, [""] * 300),
}
WITHOUT_GYRO = {
    "metawear_through_a_spreadsheet.csv": "epoch (ms),time (01:00),elapsed (s),x-axis (g),y-axis (g),z-axis (g)\n"
    + lines(["1.54747E+12"] * 300, stamps("%Y-%m-%dT%H:%M:%S.%f"), TIME, ACC / G),
    "toolbox_ios.csv": sensor_table("time,gFx,gFy,gFz,gFTotal", TIME, -ACC / G, TIME * 0 + 1),
    "a_WatchAccelerometerUncalibrated.csv": logger_file(-ACC / G),
    "actigraph_bare.csv": actigraph() + lines(ACC / G),
    "actigraph_midnight.csv": actigraph("dd/MM/yyyy")
    + f"Timestamp,{axes('Accelerometer {}')}\n"
    + lines(stamps("%d/%m/%Y %H:%M:%S.%f"), ACC / G),
    "ax3.csv": lines([f"{EPOCH + t:.4f}" for t in TIME], ACC / G),
    "ax3_with_light.csv": lines(stamps("%Y-%m-%d %H:%M:%S.%f"), ACC / G, np.tile([80, 25, 4], (300, 1))),
    "geneactiv.csv": GENEACTIV
    + lines(stamps("%Y-%m-%d %H:%M:%S:%f"), ACC / G, np.tile([0, 0, 30], (300, 1))),
    "empatica.zip": zipped(
        {
            "ACC.csv": f"{EPOCH}.0, {EPOCH}.0, {EPOCH}.0\n50.0, 50.0, 50.0\n" + lines(ACC / G * 64),
            "BVP.csv": f"{EPOCH}.0\n64.0\n" + "0.1\n" * 200,
            "info.txt": "The x, y and z axes are in the first three columns.",
        }
    ),
    "walking.1.json": json.dumps(
        {
            "payload": {
                "interval_ms": 20,
                "sensors": [{"name": f"acc{axis}", "units": "m/s2"} for axis in "XYZ"],
                "values": ACC.tolist(),
            }
        }
    ),
}


@pytest.mark.parametrize("name", [*WITH_GYRO, *WITHOUT_GYRO])
def test_every_device_gives_the_same_motion_with_no_flag(read, name):
    found = read((WITH_GYRO | WITHOUT_GYRO)[name], name)
    assert (found.rate_hz, found.gravity, found.warnings) == (50, True, [])
    np.testing.assert_allclose(found.signal, np.hstack([ACC, GYRO]) if name in WITH_GYRO else ACC, atol=0.02)


@pytest.mark.parametrize("pull", [-7, 9.8, 20])
def test_a_watch_that_swings_hard_keeps_its_unit(read, pull):
    extra = GRAVITY / G * pull
    found = read(wrist_motion(-1 / G, extra), "WristMotion.csv")
    np.testing.assert_allclose(found.signal[:, :3], ACC + extra, atol=1e-4)


def test_a_watch_beside_its_phone_is_read_on_request(read):
    files = {"TotalAcceleration.csv": logger_file(ACC[:, ::-1]), "WristMotion.csv": wrist_motion(-1 / G)}
    phone, watch = read(files), read(files, positions=("watch",))
    assert told(phone, "--positions=watch") and watch.positions == ["watch"]
    np.testing.assert_allclose(phone.signal, ACC[:, ::-1], atol=1e-4)
    np.testing.assert_allclose(watch.signal[:, :3], ACC, atol=1e-4)
    both = read(files, positions_as="channels")
    assert both.channels[::3] == ["phone.acc_x", "watch.acc_x"]
    np.testing.assert_allclose(both.signal, np.hstack([ACC[:, ::-1], ACC]), atol=1e-4)


def test_free_acceleration_has_no_gravity_whatever_its_size(read):
    values = (ACC - GRAVITY) / 10 + [0, 0, 1]
    found = read(
        f"PacketCounter,SampleTimeFine,{axes('FreeAcc_{}')}\n" + lines(range(300), TIME * 1e6, values)
    )
    assert not found.gravity
    np.testing.assert_allclose(found.signal, values, atol=1e-4)


def test_the_zeros_of_a_sleeping_device_are_a_counted_gap(read):
    found = read(actigraph() + lines(np.vstack([ACC / G, np.zeros((1000, 3), int), ACC / G])))
    assert [samples for *_, samples in found.bouts] == [300, 300] and told(found, "while it sleeps: 1,000.")


def test_the_title_gives_the_rate_and_the_flag_resamples(read):
    assert read(WITHOUT_GYRO["actigraph_bare.csv"], rate_hz=25).seconds == 6


def test_the_title_places_labels_in_time(read):
    labels = "label,start,end\nwalk,2024-03-04 23:59:59,2024-03-05 00:00:02\n"
    found = read({"raw.csv": WITHOUT_GYRO["actigraph_bare.csv"], "labels.csv": labels})
    np.testing.assert_allclose(found.signal, ACC[50:200], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", actigraph(epoch="00:00:15") + "0,3,0,1\n" * 9, "counts for each epoch"),
        (
            "a.csv",
            GENEACTIV + table([["2024-01-01 10:00:00:000", *range(11)]] * 9, []),
            "means for each epoch",
        ),
        ("a.cwa", b"MD\xfc\x03", "OmGui"),
        ("a.gt3x", zipped({"log.bin": ""}), "ActiLife"),
        ("a.bin", "Device Identity\r\nDevice Unique Serial Code:1", "GENEActiv PC software"),
        ("study", {"p1/walk/a.cwa": b"MD"}, "OmGui"),
    ],
)
def test_what_holds_no_samples_to_read_is_named_with_its_export(refused, name, content, words):
    assert words in refused(content, name)


def test_a_binary_file_is_missed_only_if_it_has_no_export(read):
    files = {"p1/walk/a.csv": WITHOUT_GYRO["ax3.csv"], "p1/walk/a.cwa": b"MD"}
    assert not read(files).warnings
    assert "p2/walk/a.mtb is an Xsens" in read(files | {"p2/walk/a.mtb": b"\0"}).warnings[0]
    assert "p1/walk/b.cwa may hold the same samples" in read(files | {"p1/walk/b.cwa": b"MD"}).warnings[0]


def test_a_first_row_that_is_cut_short_is_refused(refused):
    assert "--headers" in refused("2024-03-04 23:59:57.980,0.1,0.2\n" + WITH_GYRO["ax6.csv"])
