import datetime
import unicodedata

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.reading import text
from tests.datasets_builders.samples import (
    HEADER,
    G,
    assert_same_windows,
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

ROWS = study_rows()
EVE = datetime.datetime(2025, 3, 30, 23, 59, 57)


def moment(seconds):
    return EVE + datetime.timedelta(seconds=seconds)


TIMES = {
    "seconds": str,
    "epoch seconds": lambda t: f"{1_745_877_875 + t:.2f}",
    "milliseconds": lambda t: str(round(t * 1e3)),
    "grouped milliseconds": lambda t: f"{round(t * 1e3) + 5_000_000:,}".replace(",", " "),
    "microseconds": lambda t: str(round(t * 1e6)),
    "epoch nanoseconds": lambda t: str(1_745_877_875_782_820_400 + round(t * 1e3) * 10**6),
    "iso": lambda t: moment(t).isoformat(),
    "iso utc": lambda t: moment(t).isoformat(timespec="milliseconds") + "Z",
    "summer time": lambda t: f"{moment(t + 3600 * (t > 1))} +0{1 + (t > 1)}00",
    "day first": lambda t: f"{moment(t):%d/%m/%Y %H:%M:%S.%f}",
    "month first": lambda t: f"{moment(t):%m/%d/%Y %I:%M:%S.%f %p}",
    "month name": lambda t: f"{moment(t):%d %b %Y %H:%M:%S.%f}",
    "clock": lambda t: f"{moment(t):%H:%M:%S:%f}"[:-3],
}
HEADERS = [
    HEADER,
    [" SUBJECT ", "Activity ", "TIME", "ACC X", "Acc-Y", "accZ"],
    ["Participant ID", "Label", "Timestamp", "Acceleration x (m/s²)", "Y-Accel [m/s^2]", "acc_z_ms2"],
    ["user", "class", "t", "x", "y", "z"],
    ["subject_id", "activity_name", "date time", "ax", "ay", "az"],
]
FORMS = {
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"],
    "end": ["\n", "\r\n", "\r"],
    "delimiter": [",", ";", "\t"],
    "comma": [False, True],
    "quoted": [False, True],
    "above": ["", "\n\n", 'Study of "Zoë", 2025; x and y\n\n'],
    "header": range(len(HEADERS)),
    "time": list(TIMES),
    "columns": ["same", "mixed"],
    "ordering": ["same", "reversed", "shuffled", "swapped", "repeated", "spaced"],
}


def saved(rows, rng, encoding, end, delimiter, comma, quoted, above, header, time, columns, ordering):
    lines = [[*row[:2], TIMES[time](row[2]), *map(str, row[3:])] for row in rows]
    if comma:
        lines = [line[:2] + [cell.replace(".", ",") for cell in line[2:]] for line in lines]
    order = list(range(len(lines)))
    if ordering == "swapped":
        for row in rng.integers(len(order) - 1, size=20):
            order[row : row + 2] = order[row + 1], order[row]
    order = {
        "reversed": order[::-1],
        "shuffled": rng.permutation(order),
        "repeated": sorted(order + order[::7]),
    }.get(ordering, order)
    lines = [HEADERS[header], *(lines[row] for row in order)]
    if columns == "mixed":
        mixing = rng.permutation(8)
        extras = [["acc_x_mean", "Comment"]] + [["1", 'a "b"; c,\nd']] * len(order)
        lines = [[(line + extra)[i] for i in mixing] for line, extra in zip(lines, extras, strict=True)]

    def cell(value):
        return '"' + value.replace('"', '""') + '"' if quoted or delimiter in value or '"' in value else value

    between = "\n\n" if ordering == "spaced" else "\n"
    return (
        (above + between.join(delimiter.join(map(cell, line)) for line in lines))
        .replace("\n", end)
        .encode(encoding)
    )


@pytest.fixture
def study(tmp_path):
    return lambda content: write(tmp_path / "study.csv", content)


def test_a_clean_table_is_cut_without_changing_a_value(load, study):
    windows = load("recordings", study(table(ROWS)))
    schema = windows.schema
    assert (schema.classes, schema.rate_hz, schema.window, schema.stride) == (
        ("going up", "Walking"),
        50,
        128,
        64,
    )
    assert windows.subject.tolist() == ["7"] * 4 + ["Zoë"] * 4
    assert windows.label.tolist() == [1, 1, 0, 0] * 2
    values = np.array([row[3:] for row in ROWS], np.float32)
    firsts = [400, 464, 600, 664, 0, 64, 200, 264]
    np.testing.assert_array_equal(windows.signal, [values[first : first + 128] for first in firsts])
    for decision in ("Time was read as s", "read as m/s2", "includes gravity", "clock of 50 Hz", "Android's"):
        assert told(windows, decision)


@pytest.mark.parametrize("seed", range(4 * len(TIMES)))
def test_the_way_of_saving_changes_nothing(load, study, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rows = study_rows(seed)
    form = {name: choices[rng.integers(len(choices))] for name, choices in FORMS.items()}
    form["time"] = FORMS["time"][seed % len(TIMES)]
    clean = load("recordings", study(table(rows)))
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", int(rng.integers(10_000, 100_000)))
    assert_same_windows(load("recordings", study(saved(rows, rng, **form))), clean)


@pytest.mark.parametrize("seed", range(12))
def test_windows_cross_no_subject_label_or_gap(load, study, seed):
    rng = np.random.default_rng(seed)
    rows, truth, subject, activity, time = [], {}, 0, 0, 0.0
    for piece in range(40):
        change = rng.integers(3)
        subject, activity = (subject + (change == 0)) % 3, (activity + (change == 1)) % 2
        time += rng.uniform(0.55, 5) if change == 2 else 0
        # One row is the shortest interruption by another activity; people do not take turns that fast.
        for _ in range(rng.choice([1, 30, 150]) if change == 1 else rng.integers(30, 150)):
            time += rng.uniform(0.017, 0.023)
            rows.append([subject, "ab"[activity], round(time, 4), piece / 64, 0, G])
        truth[piece] = str(subject), activity
    rows = [rows[row] for row in rng.permutation(len(rows))] if seed % 2 else rows
    windows = load(
        "recordings", study(table(rows)), window=int(rng.integers(8, 60)), stride=int(rng.integers(1, 9))
    )

    pieces = np.asarray(windows.signal[..., 0]) * 64
    assert not np.ptp(pieces, axis=1).any()
    assert [truth[piece] for piece in pieces[:, 0]] == list(zip(windows.subject, windows.label, strict=True))
    assert len(set(zip(windows.recording, pieces[:, 0], strict=True))) == len(set(windows.recording)) > 10


def test_empty_cells_are_bridged_and_counted(load, study):
    rows = [["a", "b", i / 50, *motion([i / 50])[0]] for i in range(192)]
    clean = load("recordings", study(table(rows)))
    for row, column, value in (
        (0, 3, ""),
        (20, 4, "NA"),
        (40, 2, ""),
        (60, 1, ""),
        (80, 0, ""),
        (99, 5, -9999),
    ):
        rows[row][column] = value
    windows = load("recordings", study(table(rows)))
    assert_same_windows(windows, clean, atol=0.13)
    for words in ("pause: 2.", "empty time: 1.", "empty activity: 1.", "empty subject: 1.", "range: 1."):
        assert told(windows, words)


def test_clocks_that_restart_are_never_mixed(load, study):
    def rows(activity, level):
        return [["a", activity, i / 50, level, 0, G] for i in range(128)]

    windows = load("recordings", study(table(rows("run", 1) + rows("sit", 2) + rows("run", 3))))
    assert [set(window[:, 0]) for window in windows.signal] == [{1}, {3}, {2}]
    assert len(set(windows.recording)) == 3 and told(windows, "starts again: 1.")


def test_recording_column_and_gyroscope(load, study):
    time = np.arange(128) / 50
    rows = [
        ["a", "b", t, *motion([t])[0], trial, *np.degrees(turning([t])[0])] for t in time for trial in (1, 2)
    ]
    windows = load("recordings", study(table(rows, [*HEADER, "Trial", *(f"gyro_{a} (°/s)" for a in "xyz")])))
    assert windows.recording.tolist() == ["a/1/b#1", "a/2/b#1"]
    np.testing.assert_allclose(windows.signal[1], np.hstack([motion(time), turning(time)]), atol=1e-5)
    assert told(windows, "copies of another")


def test_an_empty_gyroscope_is_left_out_unless_asked_for(load, refusal, study):
    file = study(
        table([[*row, "", "", "", '5" screen'] for row in ROWS], [*HEADER, "gx", "gy", "gz", "phone"])
    )
    windows = load("recordings", file)
    assert windows.signal.shape == (8, 128, 3) and told(windows, "gyroscope was left out")
    assert "no usable gyro" in refusal("recordings", file, sensors=("acc", "gyro"))


def test_each_subject_may_have_a_unit_of_their_own(load, study):
    clean = load("recordings", study(table(ROWS)))
    rows = [row[:3] + [value / G for value in row[3:]] if row[0] == "7" else row for row in ROWS]
    assert_same_windows(load("recordings", study(table(rows))), clean, atol=1e-5)


def test_spellings_of_one_name_are_one(load, study):
    clean = load("recordings", study(table(ROWS)))
    rows = [list(row) for row in ROWS]
    rows[5][0], rows[6][0], rows[7][1] = unicodedata.normalize("NFD", "Zoë"), " ZOË ", "walking."
    assert_same_windows(load("recordings", study(table(rows))), clean)


def test_flags_settle_what_a_file_leaves_open(load, refusal, study):
    rows = [["Łucja", "b", *row[3:]] for row in ROWS[:128]]
    file = study(table(rows, ["Kto", "activity", "A1", "A2", "A3"]).encode("cp1250"))
    assert "--headers" in refusal("recordings", file)
    flags = {"headers": ("acc_x=A1", "acc_y=a2", "acc_z=A3"), "encoding": "cp1250"}
    assert told(load("recordings", file, rate_hz=50, **flags), "--headers=subject=")
    flags["headers"] += ("subject=Kto",)
    assert "--rate_hz" in refusal("recordings", file, **flags)
    assert load("recordings", file, rate_hz=50, **flags).subject.tolist() == ["Łucja"]


def folder_study():
    time = np.arange(400) / 100
    return {
        "Zoë/walk/1.csv": plain_recording(),
        "Zoë/sit/export.zip": zipped(
            {"Accelerometer.csv": sensor_table("time,x,y,z", time, motion(time) / G)}
        ),
        "10/walk/a.tsv": plain_recording(6).replace(",", "\t"),
        "10/walk/photo.jpg": b"\xff\xd8",
        "9/sit/day 1/b.csv": plain_recording(),
        "people.csv": "name,age\nZoë,30\n",
    }


@pytest.mark.parametrize("packing", ["folder", "zip", "zip of the folder"])
def test_folders_name_subjects_and_activities(load, tmp_path, packing):
    top = "study/" if packing == "zip of the folder" else ""
    files = {top + name: content for name, content in folder_study().items()}
    source = (
        write(tmp_path / "study", files) if packing == "folder" else write(tmp_path / "s.zip", zipped(files))
    )
    windows = load("recordings", source)
    assert windows.schema.classes == ("sit", "walk")
    assert windows.subject.tolist() == ["9"] * 2 + ["10"] * 3 + ["Zoë"] * 4
    assert windows.label.tolist() == [0, 0, 1, 1, 1, 0, 0, 1, 1]
    np.testing.assert_allclose(windows.signal[6], motion(np.arange(64, 192) / 50), atol=0.02)
    assert told(windows, "50.0 to 100.0 Hz") and told(windows, "passed over: people.csv, photo.jpg")


def test_folders_that_cannot_be_one_study(refusal, tmp_path):
    time = np.arange(200) / 50
    linear = sensor_table("time,x,y,z", time, motion(time) - [0, 0, G])
    for number, (files, words) in enumerate(
        [
            (folder_study() | {"9/sit/c.csv": linear}, "9/sit/c.csv does not"),
            (folder_study() | {"9/sit/c.csv": "1,2,3\n"}, "9/sit/c.csv has no header"),
            (folder_study() | {"9/sit/c.ods": b"PK"}, "Save it as CSV"),
            ({"9/a1.csv": plain_recording()}, "Nothing gives the activity of 9/a1.csv"),
            ({"a.jpg": "", "b.jpg": ""}, "holds no table"),
        ]
    ):
        assert words in refusal("recordings", write(tmp_path / str(number), files))


def changed(change):
    return table([change(list(row), number) for number, row in enumerate(ROWS)])


REFUSED = {
    "5 Hz, too low": changed(lambda row, n: [*row[:2], n / 5, *row[3:]]),
    "if it only counts rows": changed(lambda row, n: [*row[:2], n, *row[3:]]),
    "different rows share each timestamp": changed(lambda row, n: [*row[:2], n // 50, *row[3:]]),
    "shorter than one window: the longest stretch without a gap has 100": table(ROWS[:100]),
    "shorter than one window": table(ROWS[:3]),
    "line 12, column 'acc_y': 'oops'": changed(lambda row, n: [*row[:4], "oops", row[5]] if n == 10 else row),
    "line 2, has more cells": table(ROWS).replace(".", ","),
    "--decimal=comma or --decimal=point": table([["a", "b", n * 20, 12, '"1,024"', 980] for n in range(200)]),
    "day or the month first": changed(
        lambda row, n: [*row[:2], f"0{1 + n // 400}/02/2025 10:00:{row[2]:05.2f}", *row[3:]]
    ),
    "cannot read the time '25:00:00.0'": changed(lambda row, n: [*row[:2], "25:00:00.0", *row[3:]]),
    "could be acc_x": table([[*row, 1] for row in ROWS], [*HEADER, "Acc X"]),
    "has no gyro_z": table([[*row, 1, 1] for row in ROWS], [*HEADER, "gyro_x", "gyro_y"]),
    "Pass --gyro_unit": table([[*row, 90, 1, 1] for row in ROWS], [*HEADER, "gx", "gy", "gz"]),
    "--counts_per_g": changed(lambda row, n: [*row[:3], 125, 125, 157]),
    "neither gravity nor zero": table(
        [[*row[:3], 0, 0, 1] for row in ROWS], [*HEADER[:3], *(f"acc_{axis} (m/s2)" for axis in "xyz")]
    ),
    "have no subject": changed(lambda row, n: ["", *row[1:]] if n else row),
    "header but no rows": table([]),
    "is empty": "",
    "Save it as CSV": zipped({"xl/workbook.xml": ""}),
    "a binary file, such as a WAV file": b"RIFF\xd4\x04\0\0WAVEfmt " + bytes(range(256)),
    "--encoding": table(ROWS).encode("cp1252") + b"\x81",
    "UTF-8 only in part": table(ROWS).encode().replace("Zoë".encode(), "Zoë".encode("cp1252"), 3),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals_name_their_cause(refusal, study, words):
    assert words in refusal("recordings", study(REFUSED[words]))


@pytest.mark.parametrize("seed", range(40))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(load, study, seed):
    rng = np.random.default_rng(seed)
    form = {name: choices[rng.integers(len(choices))] for name, choices in FORMS.items()}
    content = bytearray(saved(study_rows(samples=130, subjects=["a"]), rng, **form))
    for at in rng.integers(len(content), size=rng.integers(1, 4)):
        content[at : at + rng.integers(20)] = rng.choice([b"", b'"', b"\n", b",", b"e99", b"-", b"\xff"])
    try:
        windows = load("recordings", study(bytes(content)))
    except InputError as error:
        assert len(str(error).splitlines()) <= 2
    else:
        assert np.isfinite(windows.signal).all()
