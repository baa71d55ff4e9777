import re

import numpy as np
import pytest

from tests.datasets_builders.samples import G, sensor_table, swinging, table, told, warned, write, zipped

TIME = np.arange(200) / 50
ACC, GYRO = swinging(TIME)
STUDY = """\
rate_hz = 50
rename_classes = { gehen = "Füße" }

[[files]]
layout = "{activity}/{subject}_{recording}_a.csv"
headers = { time = 1, acc_x = 2, acc_y = 3, acc_z = 4 }
acc_unit = "g"

[[files]]
layout = "{activity}/{subject}_{recording}_w.csv"
headers = { time = 1, gyro_x = 2, gyro_y = 3, gyro_z = 4 }
counts_per_deg_s = 16.4
"""
FILES = {
    f"{activity}/{person}_1_{kind}.csv": table(np.column_stack([TIME, values]), [])
    for activity in ("gehen", "sitzen")
    for person in ("anna", "ben")
    for kind, values in (("a", ACC / G), ("w", np.degrees(GYRO) * 16.4))
}
SAVED = {
    "plain": STUDY,
    "windows": b"\xef\xbb\xbf" + STUDY.replace("\n", "\r\n").encode(),
    "utf-16": STUDY.encode("utf-16"),
    "cp1252": STUDY.encode("cp1252"),
    "curled": re.sub('"(.*?)"', "\u201c\\1\u201d", STUDY),
    "as flags": re.sub(r"\{ (.*) \}", lambda pairs: f'"{re.sub(chr(34) + "| ", "", pairs[1])}"', STUDY),
    "other spellings": STUDY.replace("acc_unit", "ACC-unit").replace('"g"', '"G"').replace("= 50", '= "50"'),
    "backslashes": STUDY.replace("}/{", "}\\\\{"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_each_kind_is_read_its_own_way(read, saved):
    found = read(FILES | {"study.toml": SAVED[saved]})
    assert (found.subjects, found.classes, found.warnings) == (["anna", "ben"], ["Füße", "sitzen"], [])
    np.testing.assert_allclose(found.signal, np.tile(np.hstack([ACC, GYRO]), (4, 1)), atol=1e-5)


def test_it_may_lie_in_a_zip_or_anywhere_else(read, tmp_path):
    wrapped = zipped({f"mine/{name}": content for name, content in (FILES | {"Study.toml": STUDY}).items()})
    named = read(FILES | {"study.toml": "not = read"}, study=str(write(tmp_path / "other.toml", STUDY)))
    assert read(wrapped, "a.zip").bouts == named.bouts == read(FILES | {"study.toml": STUDY}).bouts


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("acc_unit", "acc_units", 7, "Did you mean 'acc_unit'"),
        ("rate_hz = 50", "rate_hz = 2", 1, "at least 10"),
        ("rate_hz = 50", "rate_hz = true", 1, "number"),
        ("rate_hz = 50", "rate_hz 50", 1, "key = "),
        ('"g"', '"furlong"', 7, "Choose from"),
        ('acc_unit = "g"', "window = 20", 7, "whole study"),
        ('acc_unit = "g"', 'subject = "me"', 5, "both give the subject"),
        ("gyro_y", "giro_y", 11, "Did you mean 'gyro_y'"),
        ("gyro_y = 3", "gyro_y = 2", 11, "two roles"),
        ("gyro_y = 3", "gyro_y = 3.5", 11, "takes text"),
        ("_w.csv", "_gyro.csv", 10, "fits none of the files"),
        ("{recording}_w", "{take}_w", 10, "Unknown placeholder"),
        ("}/{subject}_{recording}_w", "}\\{subject}", 10, "with /"),
        ('layout = "{activity}/{subject}_{recording}_w.csv"', "", 9, "has no layout"),
        ("counts_per_deg_s = 16.4", "[file]", 12, "Unknown key 'file'"),
    ],
)
def test_a_fault_is_refused_by_its_line(refused, old, new, line, words):
    message = refused(FILES | {"study.toml": STUDY.replace(old, new)})
    assert re.match(rf"study.toml, line {line}\b", message) and words in message


def test_a_flag_wins_but_a_rate_is_the_files_own(read, refused):
    files = {
        "p1/walk.txt": table(ACC, [], " "),
        "study.toml": 'rate_hz = 50\nacc_sign = "android"\nheaders = "acc_x=1,acc_y=2,acc_z=3"',
    }
    found = read(files, rate_hz=25, acc_sign="ios")
    assert (found.seconds, found.rate_hz) == (4, 25) and found.mean[2] < -8
    assert "Leave out --layout" in refused(FILES | {"study.toml": STUDY}, layout="*")


def test_it_is_part_of_the_fingerprint_and_no_part_of_the_samples_identity(load, tmp_path):
    def marks(text, name="source/study.toml", **options):
        write(tmp_path / name, text)
        windows = load("recordings", write(tmp_path / "source", FILES), **options)
        return windows.fingerprint, windows.source

    outside = marks(STUDY, "a.toml", study=str(tmp_path / "a.toml"))
    assert outside == marks(STUDY) == marks("# A remark.\n" + STUDY)
    edited = marks(STUDY.replace("16.4", "32.8"))
    assert (edited[0] != outside[0], edited[1] == outside[1]) == (True, True)


def test_two_kinds_may_take_their_own_columns_of_one_file(read, refused):
    kinds = [
        f'[[files]]\nlayout = "{{subject}}.txt"\nactivity = "walk"\nposition = "{place}"\n{scale}\n'
        f"headers = {{ time = 1, acc_x = {first}, acc_y = {first + 1}, acc_z = {first + 2} }}\n"
        for place, first, scale in (("hip", 2, "counts_per_g = 64"), ("arm", 5, 'acc_unit = "mg"'))
    ]
    files = {"p1.txt": table(np.column_stack([TIME, ACC * 64 / G, ACC * 1000 / G]), [], " ")}
    found = read(files | {"study.toml": "".join(kinds)}, positions_as="channels")
    assert (found.channels[0], found.classes) == ("arm.acc_x", ["walk"])
    np.testing.assert_allclose(found.signal, np.hstack([ACC, ACC]), atol=1e-5)
    assert "line 2 and study.toml, line 8 both" in refused(
        files | {"study.toml": "".join(kinds).replace("arm", "hip")}
    )


def test_a_sensor_that_goes_with_no_one_recording_draws_a_warning(read):
    found = read(FILES | {"study.toml": STUDY, "gehen/cleo_1_w.csv": FILES["gehen/ben_1_w.csv"]})
    assert warned(found, "gehen/cleo_1_w.csv")


@pytest.mark.parametrize(
    ("labels", "layout", "headers"),
    [
        (
            {"y.txt": "1 7 0 100\n2 8 0 50\n2 7 50 200\n"},
            "y.txt",
            "subject = 1, activity = 2, start = 3, end = 4",
        ),
        (
            {"y/01.txt": "Was;Ab;Lang\n7;0;100", "y/02.txt": "Was;Ab;Lang\n8;0;50\n7;50;150"},
            "y/{subject}.txt",
            'label = "Was", start = "Ab", duration = "Lang"',
        ),
    ],
)
def test_tables_of_labels_are_a_kind_too(read, labels, layout, headers):
    study = (
        '[[files]]\nlayout = "user{subject}.csv"\n'
        + f'[[files]]\nlayout = "{layout}"\nheaders = {{ {headers} }}\ntime_unit = "samples"'
    )
    files = {f"user0{number}.csv": sensor_table("time,x,y,z", TIME, ACC) for number in (1, 2)}
    found = read(files | labels | {"study.toml": study})
    assert found.bouts == [("01", "7", 100), ("02", "8", 50), ("02", "7", 150)] and not told(
        found, "passed over"
    )


def test_labels_are_named_from_the_description_and_never_outside_a_source(read, refused, tmp_path):
    recording, labels = {"p1.csv": sensor_table("time,x,y,z", TIME, ACC)}, "label,start,end\nwalk,0,2\n"
    write(tmp_path, {"a.toml": 'labels = "when.csv"', "when.csv": labels})
    assert read(recording, study=str(tmp_path / "a.toml")).bouts == [("unnamed", "walk", 100)]
    assert read(recording | {"study.toml": 'labels = "a/when.csv"', "a/when.csv": labels}).seconds == 2
    assert "line 1: the source has no" in refused(
        recording | {"study.toml": f'labels = "{tmp_path}/when.csv"'}
    )


POCKET = """\
rate_hz = 50
rename_classes = { 1 = "walking", 2 = "upstairs", 3 = "downstairs", 4 = "sitting", 5 = "standing" }

[[files]]
layout = "acc_exp{recording}_user{subject}.txt"
headers = { acc_x = 1, acc_y = 2, acc_z = 3 }

[[files]]
layout = "labels.txt"
headers = { recording = 1, subject = 2, activity = 3, start = 4, end = 5 }
time_unit = "samples"
"""


@pytest.mark.parametrize(
    ("name", "study", "sizes"),
    [
        ("pocket_8_subjects.zip", POCKET, (8, 5, 1)),
        (
            "oxford_steps_validation.zip",
            'activity = "walking"\nlayout = "{subject}_{position}_*"\nheaders = "time=1,acc_x=2,acc_y=3,acc_z=4"',
            (2, 1, 6),
        ),
        pytest.param(
            "selfback_parts.zip",
            'layout = "{position}34/{activity}/{subject}.csv"',
            (34, 9, 2),
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_real_studies_read_without_a_warning(load, real_data, tmp_path, name, study, sizes):
    windows = load("recordings", real_data / name, study=str(write(tmp_path / "a.toml", study)))
    positions = 1 if windows.position is None else len(set(windows.position))
    assert ((len(set(windows.subject)), len(windows.schema.classes), positions), windows.warnings) == (
        sizes,
        (),
    )
