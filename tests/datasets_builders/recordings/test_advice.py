"""Each refusal and warning names a way on. These tests follow it, and get the right result."""

import json

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.recordings.tables import formats
from tests.datasets_builders.samples import G, plain_recording, sensor_table, swinging, table, workbook

TIME = np.arange(400) / 50
ACC, GYRO = swinging(TIME)
PLAIN, BY_NUMBER = plain_recording(), "time=1,acc_x=2,acc_y=3,acc_z=4"
SPRINT = (ACC - [0, 0, G]) * 3 + [33, 0, 0]


def recording(acc=ACC, time=TIME, header="time,x,y,z"):
    return sensor_table(header, time, acc)


def with_gyro(gyro, acc=ACC, unit=""):
    return sensor_table(f"time,ax,ay,az,gx{unit},gy{unit},gz{unit}", TIME, acc, gyro)


def long_form(kinds, column):
    rows = [[TIME[at], kind, *values[at]] for at in range(400) for kind, values in kinds.items()]
    return table(rows, ["time", column, *"xyz"])


def experiment(sensor, values, began):
    rows = [["Time (s)", *(f"{sensor} {axis}" for axis in "xyz")], *np.column_stack([TIME, values]).tolist()]
    starts = [["event", "experiment time", "system time"], ["START", 0, began], ["PAUSE", 8, began + 8]]
    return workbook({"Raw Data": rows, "Metadata Time": starts})


# The source, flags that are given from the start, the flag that the message must name, and what only the user knows.
CASES = {
    "no header": (table(np.column_stack([TIME, ACC]), []), {}, "--headers=acc_x=N", {"headers": BY_NUMBER}),
    "no time": (sensor_table("x,y,z", ACC), {}, "--rate_hz", {"rate_hz": 50}),
    "samples for a time": (
        recording(time=np.arange(400)),
        {},
        "--time_unit",
        {"time_unit": "samples", "rate_hz": 50},
    ),
    "a coarse clock": (
        recording(time=TIME // 1),
        {},
        "--headers=time= and --rate_hz",
        {"headers": "time=", "rate_hz": 50},
    ),
    "a wrong header": (recording(header="time,x (g),y (g),z (g)"), {}, "--acc_unit=m/s2", {}),
    "counts": (
        recording(ACC / G * 256 + 2048),
        {},
        "--counts_per_g",
        {"counts_per_g": 256, "sensor_offset": 2048},
    ),
    "two columns for one": (
        sensor_table("time,acc_x,acc_y,acc_z,AccX", TIME, ACC, TIME),
        {},
        "--headers",
        {"headers": "acc_x=acc_x"},
    ),
    "a misspelt axis": (
        recording(header="time,acc_x,acc_y,acz_z"),
        {},
        "--headers=acc_x=N",
        {"headers": "acc_x=2,acc_y=3,acc_z=4"},
    ),
    "codes of sensors": (long_form({1: ACC, 4: GYRO}, "sensor_type"), {}, "--sensor_codes=1=acc,4=gyro", {}),
    "counts of turning": (
        with_gyro(np.round(np.degrees(GYRO) * 131)),
        {},
        "--counts_per_deg_s",
        {"counts_per_deg_s": 131},
    ),
    "counts taken for degrees": (
        with_gyro(np.round(np.degrees(GYRO) * 16.4)),
        {"gyro_unit": "deg/s"},
        "--counts_per_deg_s",
        {"counts_per_deg_s": 16.4, "gyro_unit": None},
    ),
    "degrees taken for radians": (with_gyro(np.degrees(GYRO), unit=" (rad/s)"), {}, "--gyro_unit=deg/s", {}),
    "separate experiments": (
        {
            "acceleration.xlsx": experiment("Acceleration", ACC, 1.7e9),
            "gyroscope.xlsx": experiment("Gyroscope", GYRO, 1.7e9 + 99),
        },
        {},
        "--sensors=acc",
        {},
    ),
    "few subjects filled in": (
        table(
            [[t, *own, "" if t else "p1"] for t, own in zip(TIME, ACC, strict=True)],
            ["time", *"xyz", "subject"],
        ),
        {},
        "--headers=subject=",
        {},
    ),
    "a null class": (
        table(
            [[t, *own, "null" if t > 4 else "walk"] for t, own in zip(TIME, ACC, strict=True)],
            ["time", *"xyz", "label"],
        ),
        {},
        "--rename_classes=null=other",
        {},
    ),
}
LISTS = ("headers", "sensors", "sensor_codes", "rename_classes")


def as_options(flags):
    return {name: tuple(value.split(",")) if name in LISTS else value for name, value in flags.items()}


@pytest.mark.parametrize("case", CASES)
def test_the_flag_that_a_message_names_solves_it(read, case):
    source, flags, advice, known = CASES[case]
    try:
        message = " ".join(read(source, **flags).warnings)
    except InputError as refusal:
        message = str(refusal)
    assert advice in message and "damaged" not in message
    found = read(source, **as_options(flags | (known or dict([advice[2:].split("=", 1)]))))
    assert not found.warnings
    np.testing.assert_allclose(found.signal, np.hstack([ACC, GYRO])[:, : len(found.channels)], atol=2e-3)


def test_experiments_that_overlap_are_lined_up_by_their_starts(read):
    files = {
        "acceleration.xlsx": experiment("Acceleration", ACC, 1.7e9),
        "gyroscope.xlsx": experiment("Gyroscope", GYRO, 1.7e9 + 2),
    }
    np.testing.assert_allclose(read(files).signal[-300:], np.hstack([ACC[100:], GYRO[:300]]), atol=1e-4)


def test_a_stated_unit_is_not_doubted_for_vigour(read, refused):
    header = "time,x (m/s^2),y (m/s^2),z (m/s^2)"
    files = {"sprint/a.csv": recording(SPRINT, header=header), "walk/a.csv": recording(header=header)}
    for found in (read(files), read(files["sprint/a.csv"])):
        assert (found.gravity, found.warnings) == (True, [])
    assert (
        "--acc_unit=m/s2" in refused(recording(SPRINT)) and read(recording(SPRINT), acc_unit="m/s2").gravity
    )
    unstated = {"p1/sprint/a.csv": recording(SPRINT), "p1/walk/a.csv": recording()}
    assert "--gravity=included" in refused(unstated)
    np.testing.assert_allclose(read(unstated, gravity="included").signal, np.vstack([SPRINT, ACC]), atol=1e-4)


def stamped(seconds):
    return f"2024-03-05 08:00:{seconds:06.3f}+0100 [Europe/Paris]"


MICROS = (2**32 - 4_000_000 + 20_000 * np.arange(400)) % 2**32
NO_FLAG = {
    "a counter of 32 bits": ("a.csv", recording(time=MICROS, header="micros,ax,ay,az")),
    "a signed counter": ("a.csv", recording(time=MICROS - 2**31, header="time (us),ax,ay,az")),
    "a counter of 16 bits": ("a.csv", recording(time=(62_000 + 20 * np.arange(400)) % 2**16)),
    "a counter in seconds": ("a.csv", recording(time=MICROS / 1e6)),
    "rows stamped zero": (
        "a.csv",
        recording(np.insert(ACC, [0, 90], ACC[5], 0), np.insert(TIME + 300, [0, 90], 0)),
    ),
    "a row from another year": (
        "a.csv",
        recording(np.insert(ACC, 90, ACC[5], 0), np.insert(TIME + 1.7e9, 90, 2e9)),
    ),
    "a spreadsheet's days": ("a.csv", recording(time=45_000.5 + TIME / 86_400)),
    "a zone by name": (
        "a.csv",
        table([[stamped(t), *own] for t, own in zip(TIME, ACC, strict=True)], ["time", *"xyz"]),
    ),
    "an empty label": (
        "a.csv",
        table([[t, *own, ""] for t, own in zip(TIME, ACC, strict=True)], ["time", *"xyz", "Label"]),
    ),
    "words after the axes": ("a.csv", recording(header="accel_time_list,X_value,Y_value,Z_value")),
    "Core Motion in other words": (
        "a.csv",
        sensor_table(
            "time," + ",".join(f"{name}_{axis}(G)" for name in ("gravity", "user_acc") for axis in "xyz"),
            TIME,
            np.tile([0, 0, -1], (400, 1)),
            [0, 0, 1] - ACC / G,
        ),
    ),
    **{
        f"JSON Lines in {name}": (
            name,
            "".join(
                json.dumps({"time": t, "acc": dict(zip("xyz", own, strict=True))}) + "\r\n"
                for t, own in zip(TIME, ACC, strict=True)
            ).encode(encoding),
        )
        for name, encoding in (("a.json", "utf-8-sig"), ("a.jsonl", "utf-16"), ("a.ndjson", "utf-8"))
    },
}


@pytest.mark.parametrize("case", NO_FLAG)
def test_what_needs_no_flag(read, case):
    found = read(NO_FLAG[case][1], NO_FLAG[case][0])
    assert (len(found.bouts), found.rate_hz, found.warnings) == (1, 50, [])
    np.testing.assert_allclose(found.signal, ACC, atol=1e-3)


@pytest.mark.parametrize(
    "form", ["acc_{place}_{axis}", "{place}_acc_{axis} (m/s2)", "Accelerometer.{place}.{axis}"]
)
def test_any_word_beside_the_sensor_may_be_a_position(read, refused, form):
    def two(*places):
        return sensor_table(
            "time," + ",".join(form.format(place=p, axis=a) for p in places for a in "xyz"), TIME, ACC, ACC
        )

    assert read(two("rf", "lt")).positions == ["lt", "rf"]
    assert "--headers" in refused(two("smoothed", "bias"))


def test_headers_name_the_columns_of_each_position(read):
    headers = [
        f"{place}.acc_{axis}={first + at}"
        for place, first in (("b", 2), ("a", 5))
        for at, axis in enumerate("xyz")
    ]
    found = read(
        table(np.column_stack([TIME, ACC, -ACC]), [], " "),
        headers=("time=1", *headers),
        positions_as="channels",
    )
    np.testing.assert_allclose(found.signal, np.hstack([-ACC, ACC]), atol=1e-4)


@pytest.mark.parametrize(
    "headers",
    [
        BY_NUMBER,
        "time=1,acc_x=A1,acc_y=A2,acc_z=A3,gyro_x=W1,gyro_y=W2,gyro_z=W3",
        "time=At," + BY_NUMBER[7:],
    ],
)
def test_headers_serve_the_file_of_each_sensor(read, headers):
    files = {
        "walk/p1_accm.csv": recording(header="At,A1,A2,A3"),
        "walk/p1_gyrm.csv": recording(GYRO, header="time,W1,W2,W3"),
    }
    found = read(files | {"walk/p1_magm.csv": recording(ACC * 5)}, headers=tuple(headers.split(",")))
    np.testing.assert_allclose(found.signal, np.hstack([ACC, GYRO]), atol=1e-4)


def test_an_arms_swing_is_no_sign_of_a_wrong_rate(read):
    stride, step = (np.sin(2 * np.pi * hz * TIME) for hz in (0.95, 1.9))
    assert not read(
        sensor_table("x,y,z", 3.5 * stride, 1.5 * stride + step - G, 0 * TIME), rate_hz=50
    ).warnings
    halved = read(sensor_table("x,y,z", 0.5 * stride, 1.5 * stride + 0.7 * step - G, 0 * TIME), rate_hz=50)
    assert "true rate is higher" in halved.warnings[0]


def test_a_refusal_looks_at_no_more_than_it_must(refused, monkeypatch):
    looked_at, recognise = [], formats.recognise
    monkeypatch.setattr(formats, "recognise", lambda head: looked_at.append(head.file) or recognise(head))
    assert "--headers" in refused({f"p1/walk/{take}.txt": table(ACC, [], " ") for take in range(30)})
    assert len(set(looked_at)) == 1 and len(looked_at) < 20


def test_a_table_that_is_no_recording_can_be_left_out_as_advised(read, refused):
    files = {"s1/walk/unit1/take.csv": PLAIN, "s1/walk/marks.txt": "kind;start;end\n1;5;30\n"}
    assert "a --layout that leaves it out" in refused(files)
    assert read(files, layout="{subject}/{activity}/*/take.csv").bouts == [("s1", "walk", 200)]
