import datetime
import json

import numpy as np
import polars as pl
import pytest

from datasets_builders.reading import archives, containers
from datasets_builders.recordings.unlabelled import read_recording
from tests.datasets_builders.samples import (
    G,
    motion,
    parquet,
    plain_recording,
    sensor_table,
    table,
    told,
    turning,
    workbook,
)

TIME = np.arange(200) / 50
ACC, GYRO = motion(TIME), turning(TIME)
ROWS = np.column_stack([TIME, ACC]).tolist()
HEADER = ["time", "acc_x", "acc_y", "acc_z"]
BY_PLACE = {"headers": ("time=1", "acc_x=2", "acc_y=3", "acc_z=4")}
MOMENTS = [[datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=row[0]), *row[1:]] for row in ROWS]
TABLES = {
    "no_header.csv": (table(ROWS[1:], ROWS[0]), BY_PLACE),
    "no_header_comma.csv": ("A title\n" + table(ROWS[1:], ROWS[0], ";").replace(".", ","), BY_PLACE),
    "no_header_ended.txt": (table(ROWS[1:], ROWS[0], end=";\n"), BY_PLACE),
    "other_words.csv": (table(ROWS, ["Zeit", "links", "oben", "vorn"]), BY_PLACE),
    "numbered.csv": (table(ROWS, range(4)), {"headers": ("time=0", "acc_x=1", "acc_y=2", "acc_z=3")}),
    "aligned.log": ("x y z are below\n" + table(ROWS, HEADER, " \t  ", "  \n  "), {}),
    "units.csv": (table([["ms", "g", "g", "g"], *np.column_stack([TIME * 1e3, ACC / G])], ["t", *"xyz"]), {}),
    "realworld.csv": (table(ROWS, ["attr_time", "attr_x", "attr_y", "attr_z"]), {}),
    "walk_with_gravity.csv": (table(ROWS, ["time", *"xyz"]), {}),
    "a.parquet": (parquet(ROWS, HEADER), {}),
    "dated.parquet": (parquet(MOMENTS, HEADER), {}),
    "a.xlsx": (workbook({"Notes": [["Phone", "mine"]], "Data": [["A title"], [], HEADER, *ROWS]}), {}),
    "dated.xlsx": (workbook({"Sheet1": [HEADER, *MOMENTS]}), {}),
    "margin.xlsx": (
        workbook({"Sheet1": [[None, *row] for row in ROWS]}),
        {"headers": ("time=2", "acc_x=3", "acc_y=4", "acc_z=5")},
    ),
    "clock.xlsx": (workbook({"Sheet1": [HEADER, *([row[0].time(), *row[1:]] for row in MOMENTS)]}), {}),
    "text.parquet": (parquet([list(map(str, row)) for row in MOMENTS], HEADER), {}),
    "a.xls": (workbook({"Sheet1": [HEADER, *ROWS]}, ".xls"), {}),
    "text.xls": (table(ROWS, HEADER, "\t"), {}),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_kind_of_table_gives_the_same_signal(read, name):
    found = read(TABLES[name][0], name, **TABLES[name][1])
    assert (found.rate_hz, found.warnings) == (50, [])
    np.testing.assert_allclose(found.signal, ACC, atol=1e-5)


def test_a_table_without_a_header_gets_advice_that_works(refused):
    assert "by number from 1: --headers=acc_x=N" in refused(TABLES["no_header.csv"][0])


@pytest.mark.parametrize("order", ["in turn", "in blocks"])
@pytest.mark.parametrize("filled", [False, True])
def test_rows_are_sorted_into_their_sensors(read, order, filled):
    def row(time, sensor, values):
        zeros = [0, 0, 0] * filled
        return [
            time,
            sensor,
            *([*zeros, *values] if "GYRO" in sensor else [*values, *zeros]),
            "ab"[time >= 2],
        ]

    sensors = {"TYPE_ACCELEROMETER": ACC, "TYPE_GYROSCOPE": GYRO, "TYPE_LIGHT": ACC * 0}
    rows = [
        row(float(t), sensor, values[at]) for sensor, values in sensors.items() for at, t in enumerate(TIME)
    ]
    axes = [f"{sensor}_{axis}" for sensor in ("acc", "gyro") for axis in "xyz"] if filled else "xyz"
    found = read(table(sorted(rows) if order == "in turn" else rows, ["time", "sensor", *axes, "label"]))
    assert found.classes == ["a", "b"] and told(found, "'TYPE_LIGHT' were passed over")
    np.testing.assert_allclose(found.signal, np.hstack([ACC, GYRO]), atol=1e-5)


def test_sensors_that_have_only_codes_are_not_mixed(refused):
    rows = [[row[0], code, *row[1:]] for row in ROWS for code in (1, 4)]
    assert "mixes rows of the sensors 1, 4" in refused(table(rows, ["time", "sensor_type", *"xyz"]))


BOTH = np.column_stack([TIME, ACC, ACC[:, ::-1]]).tolist()
POSITIONS = {
    "two header rows": table([[*HEADER, *HEADER[1:]], *BOTH], ["", "left", "", "", "right", "", ""]),
    "prefixes": table(BOTH, ["time", *(f"{side}_{axis}" for side in ("left", "right") for axis in "xyz")]),
    "slashes": table(
        BOTH, ["time", *(f"{side}/Acceleration/{axis}" for side in ("left", "right") for axis in "XYZ")]
    ),
    "suffixes": table(
        BOTH, ["time", *(f"acc_{axis}_{side}" for side in ("left", "right") for axis in "xyz")]
    ),
    "a column": table(
        [[row[0], *row[at : at + 3], side] for row in BOTH for at, side in ((1, "left"), (4, "right"))],
        [*HEADER, "device"],
    ),
}


@pytest.mark.parametrize("name", POSITIONS)
def test_positions_in_one_table(read, refused, name):
    assert read(POSITIONS[name]).positions == ["left", "right"]
    np.testing.assert_allclose(read(POSITIONS[name], positions=("Right",)).signal, ACC[:, ::-1], atol=1e-5)
    assert "not among those found: left, right" in refused(POSITIONS[name], positions=("hip",))


def test_columns_of_one_name_can_be_chosen_by_place(read):
    found = read(POSITIONS["two header rows"], headers=("time=1", "acc_x=5", "acc_y=6", "acc_z=7"))
    np.testing.assert_allclose(found.signal, ACC[:, ::-1], atol=1e-5)


def test_other_sensors_are_passed_over_in_a_folder_and_refused_alone(read, refused):
    others = {
        "q.csv": sensor_table("Time (s),W,X,Y,Z", TIME, TIME * 0 + 1, GYRO),
        "orientation.csv": sensor_table("time,x,y,z", TIME, GYRO),
        "a_WatchCompass.csv": sensor_table("time,seconds_elapsed,magneticBearing", TIME, TIME, TIME),
    }
    found = read({f"p1/walk/{name}": text for name, text in (others | {"a.csv": plain_recording()}).items()})
    assert found.seconds == 4 and told(found, "3 files were passed over") and not found.warnings
    assert "holds a quaternion" in refused(others["q.csv"])


def test_a_copy_in_another_format_is_not_read_twice(read):
    files = {
        "p1/walk/a.csv": plain_recording(),
        "p1/walk/a.xlsx": TABLES["a.xlsx"][0],
        "all.parquet": TABLES["a.parquet"][0],
    }
    assert read(files).seconds == 4


def test_the_end_of_summer_time_keeps_the_order_of_the_file(read):
    before = datetime.datetime(2020, 10, 25, 2, 59, 58)
    rows = [[before + datetime.timedelta(seconds=t - 3600 * (t >= 2)), *values] for t, *values in ROWS]
    found = read(table(rows, HEADER))
    assert len(found.bouts) == 1 and told(found, "clocks changed: 1.")
    np.testing.assert_allclose(found.signal, ACC, atol=1e-5)


def test_limits_hold_for_the_formats_that_unpack(refused, monkeypatch):
    assert "damaged" in refused("[" * 100_000, "deep.json")
    monkeypatch.setattr(archives, "FREE_GROWTH_BYTES", 1000)
    monkeypatch.setattr(containers, "MAX_JSON_BYTES", 1000)
    assert "unpacks to over" in refused(parquet([[0.0, 0.0, 0.0, G]] * 50_000, HEADER), "a.parquet")
    assert "unpacks to over" in refused(workbook({"Sheet1": [["a" * 30_000]] * 100}), "a.xlsx")
    assert "Export it as CSV" in refused(" " * 2000, "a.json")


def test_spellings_of_a_sensor_are_one_and_names_cannot_steer_a_terminal(read):
    rows = [[t, ("Accelerometer", "accelerometer.")[at % 2], *values] for at, (t, *values) in enumerate(ROWS)]
    found = read(table([*rows, [0, "\x1b[2Jlight", 1, 1, 1]], ["time", "sensor", *"xyz"]))
    np.testing.assert_allclose(found.signal, ACC, atol=1e-5)
    assert "\x1b" not in "".join(found.notes) and told(found, "2Jlight")


@pytest.mark.parametrize(
    "header", ["time,qw,qx,qy,qz", "time,X (deg),Y (deg),Z (deg),n", "time,roll,pitch,yaw,n"]
)
def test_angles_get_no_advice_that_would_make_them_acceleration(refused, header):
    message = refused(sensor_table(header, TIME, GYRO, TIME))
    assert " holds " in message and "--headers" not in message


def test_wrong_places_and_endless_rows_are_refused(refused):
    assert "columns 2, 3, 9" in refused(plain_recording(), headers=("acc_x=2", "acc_y=3", "acc_z=9"))
    assert "two roles" in refused(plain_recording(), headers=("acc_x=2", "acc_y=2", "acc_z=3"))
    far_apart = workbook({"Sheet1": [[1], *[[]] * 20_000, [None] * 16_000 + [1]]})
    assert "ran out of memory" in refused(far_apart, "a.xlsx")


def test_typed_columns_keep_their_zone_and_give_plain_names(read, tmp_path):
    frame = pl.DataFrame(MOMENTS, HEADER, orient="row").with_columns(
        pl.col("time").dt.replace_time_zone("Europe/Paris"), subject=7.0, label=pl.lit("walk", pl.Categorical)
    )
    frame.write_parquet(file := tmp_path / "a.parquet")
    assert read(file.read_bytes(), file.name).bouts == [("7", "walk", 200)]
    assert read_recording(file).stretches[0].began.isoformat() == "2024-01-01T00:00:00+01:00"


def test_json_rows_that_hold_arrays_are_recordings(read):
    rows = [
        {"label": label, "time": TIME.tolist(), **dict(zip("xyz", ACC.T.tolist(), strict=True))}
        for label in "aab"
    ]
    found = read("\n".join(map(json.dumps, rows)), "a.json")
    assert [bout[1:] for bout in found.bouts] == [("a", 200), ("a", 200), ("b", 200)]
    np.testing.assert_allclose(found.signal, np.tile(ACC, (3, 1)), atol=1e-5)


def test_without_a_time_a_repeated_header_ends_a_recording(read):
    text = table(ACC[:120], "---") + "\n" + table(ACC[120:], "---")
    found = read(text, headers=("acc_x=1", "acc_y=2", "acc_z=3"), rate_hz=50)
    assert [bout[2] for bout in found.bouts] == [120, 80]
