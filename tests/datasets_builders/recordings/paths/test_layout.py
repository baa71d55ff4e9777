import re

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.recordings.paths.layout import Layout
from tests.datasets_builders.samples import motion, plain_recording, sensor_table, told, warned, write, zipped

PEOPLE, ACTIVITIES = ["p1", "p2"], ["sitting", "walking"]


def study(path, people=PEOPLE, activities=ACTIVITIES):
    return {
        path.format(s=subject, a=activity): plain_recording() for subject in people for activity in activities
    }


@pytest.mark.parametrize(
    ("pattern", "path", "names"),
    [
        ("{subject}-{activity}-*.csv", "p1-walk-2024-01-02.CSV", ("p1", "walk")),
        ("{activity}/{subject}", "walk/p1.csv", ("walk", "p1")),
        ("{subject}/*_{position}", "s6/s6_01_sp.csv", ("s6", "sp")),
        ("{subject}/{subject}_{activity}.csv", "a_b/a_b_stairs_up.csv", ("a_b", "stairs_up")),
        ("{subject}{activity:walk|walking|jump}*", "annawalking2.csv", ("anna", "walking")),
        ("**/{subject}.zip/{activity} (1).csv", "x/y/p1/walk (1).csv", ("p1", "walk")),
        (".\\{subject}\\{activity}.csv", "p1/walk.csv", ("p1", "walk")),
        ("{subject}/{activity}.csv", "p1/old/walk.csv", None),
        ("{subject}/{subject}_*", "p1/p2_walk.csv", None),
        ("*a*a*a*a*a*b{subject}", "a" * 200, None),
    ],
)
def test_what_a_pattern_finds(pattern, path, names):
    match = Layout(pattern).match(tuple(path.split("/")))
    assert (match and tuple(match.names.values())) == names


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("{person}/*", "Unknown placeholder"),
        ("{subject}{activity}", "list the names"),
        ("{subject", "partner"),
        ("", "empty"),
    ],
)
def test_a_bad_pattern_is_explained(pattern, words):
    with pytest.raises(InputError, match=words):
        Layout(pattern)


@pytest.mark.parametrize("path", ["{s}/{a}.csv", "{a}/{s}.csv", "{s}/{a}/1.csv", "{s}/{a}/Accelerometer.csv"])
@pytest.mark.parametrize("packing", ["folder", "wrapped", "zip"])
def test_what_is_unambiguous_needs_no_flag(read, path, packing):
    files = study(path if packing == "folder" else f"Trial B/{path}")
    found = read(zipped(files), "s.zip") if packing == "zip" else read(files)
    assert (found.subjects, found.classes, found.warnings) == (PEOPLE, ACTIVITIES, [])


def test_names_in_another_language(read):
    found = read(zipped(study("Messung/{s}/{a}/1.csv", ["Jo", "Uta"], ["gehen", "stehen"])), "s.zip")
    assert (found.subjects, found.classes) == (["Jo", "Uta"], ["gehen", "stehen"])
    assert read(study("{s}/{a}.csv", activities=["gehen", "stehen"])).classes == ["gehen", "stehen"]


@pytest.mark.parametrize(
    ("path", "subjects"), [("me/{a}/{s}x.csv", ["me"]), ("{a}/take{s}.csv", []), ("{a}.csv", [])]
)
def test_one_person_need_not_be_named(read, path, subjects):
    found = read(zipped(study(path, people="12")), "s.zip")
    assert (found.subjects, found.classes, found.warnings) == (subjects, ACTIVITIES, [])


@pytest.mark.parametrize(
    "path",
    [
        "{s}-{a}-1.csv",
        "{s}/{a}_2.csv",
        "{s}/{s}_{a}.csv",
        "{s}/{a}_acc.csv",
        "training/{a}.{s}.csv",
        "{s}{a}3.csv",
        "Study_{s}_{a}/Accelerometer.csv",
        "{a}_11/{s}.x.csv",
    ],
)
def test_the_pattern_that_is_offered_or_taken_is_right(read, path):
    unclear = read(study(path))
    found = read(
        study(path), layout=re.search("--layout='(.*?)'", " ".join(unclear.warnings + unclear.notes))[1]
    )
    assert (found.subjects, found.classes, found.warnings) == (PEOPLE, ACTIVITIES, [])


def test_training_needs_activities_and_always_names_what_it_found(load, refusal, tmp_path):
    source = write(tmp_path, study("{s}-{a}-1.csv", people=["anna", "ben"]))
    assert "--layout='{subject}-{activity}-*'" in refusal("recordings", source)
    windows = load("recordings", source, layout="{subject}-{activity}-*")
    assert told(windows, "Subjects found: anna, ben.") and told(windows, "Classes found: sitting, walking.")


def test_an_export_is_matched_as_one_file_and_the_rest_is_counted(read, refused):
    export = {"Accelerometer.csv": plain_recording(), "meta/device.csv": "property,value\n"}
    files = {"p1-walking-1.zip": zipped(export), "p2-sitting-1": export, "calibration.csv": plain_recording()}
    for pattern in ("{subject}-{activity}-*", "{subject}-{activity}-*.zip"):
        found = read(files, layout=pattern)
        assert found.bouts == [("p1", "walking", 200), ("p2", "sitting", 200)] and told(
            found, "3 files were passed over"
        )
    assert "fits none of the files" in refused(files, layout="{subject}_{activity}")


def test_activities_that_a_star_would_merge_draw_a_warning(read):
    files = study("{s}_{a}_1.csv", activities=["stairs_up", "stairs_down", "sitting"])
    assert warned(read(files, layout="{subject}_{activity}_*"), "stairs goes on with down, up")
    assert len(read(files, layout="{subject}_{activity}_1").classes) == 3


def test_sensors_in_folders_of_their_own_are_paired(read):
    bare = plain_recording().replace("acc_", "")
    found = read({"acc/p1_walk.csv": bare, "gyro/p1_walk.csv": bare}, layout="*/{subject}_{activity}")
    assert len(found.channels) == 6 and found.seconds == 4


def at_once(start, names):
    time = start + np.arange(200) / 50
    return {
        f"p1/walking/{name}.csv": sensor_table("time,x,y,z", time, motion(time - start)) for name in names
    }


@pytest.mark.parametrize(
    ("start", "names", "pooled"),
    [(0, ["phone", "watch"], True), (1.7e9, ["a", "b"], True), (0, ["a", "b"], False)],
)
def test_files_that_cover_the_same_times_draw_a_warning(read, start, names, pooled):
    assert warned(read(at_once(start, names)), "cover the same times") == pooled
    found = read(at_once(start, names), layout="{subject}/{activity}/{position}")
    assert found.positions == names and not found.warnings


def test_positions_recorded_at_once_share_a_session(load, tmp_path):
    files = {f"p1/walking_{take}_{place}.csv": plain_recording() for take in "12" for place in ("hip", "arm")}
    windows = load(
        "recordings", write(tmp_path, files), layout="{subject}/{activity}_*_{position}", window=200
    )
    assert (windows.position.tolist(), windows.session.tolist()) == (["arm", "hip"] * 2, [0, 0, 1, 1])
    assert len(set(windows.recording)) == 4


@pytest.mark.parametrize("position", ["sp", "sw"])
def test_a_real_study_of_a_phone_and_a_watch(load, real_data, position):
    options = {"layout": "{subject}/*_{position}.csv", "positions": (position,), "window": 50}
    windows = load("recordings", real_data / "sp_sw_har_8_subjects.zip", **options)
    assert (len(set(windows.subject)), len(set(windows.label)), len(set(windows.session))) == (8, 5, 24)
    assert (len(windows.schema.channels), windows.warnings) == (6, ())


@pytest.mark.parametrize(
    ("path", "names", "subjects"),
    [
        ("{a}/{s}/r.csv", PEOPLE, PEOPLE),
        ("{s}/{a}/r.csv", ["p1_pre", "p1_post", "p2_pre"], PEOPLE),
        ("{s}/{a}.csv", ["sub-01-1", "sub-01-2", "sub-02-1"], ["01", "02"]),
        ("{s}/{a}/r.csv", ["anna_1", "anna_2", "ben_1"], ["anna", "ben"]),
    ],
)
def test_folders_that_could_mean_two_things_are_refused_with_both_layouts(
    read, refused, path, names, subjects
):
    likely, as_they_stand = re.findall("--layout='(.*?)'", refused(files := study(path, names)))
    found = read(files, layout=likely)
    assert (found.subjects, found.classes) == (subjects, ACTIVITIES)
    assert read(files, layout=as_they_stand).subjects == (ACTIVITIES if path[1] == "a" else sorted(names))


def test_numbered_folders_in_groups_may_be_people(read, refused):
    files = study("{s}/{a}/Trial1.csv", ["CT", "PT"], ["001", "002"])
    as_people, as_classes = re.findall("--layout='(.*?)'", refused(files))
    assert read(files, layout=as_people).subjects == read(files, layout=as_classes).classes == ["001", "002"]


def test_the_sessions_of_a_person_are_one_subject(read):
    text = sensor_table("time,x,y,z,label", time := np.arange(200) / 50, motion(time), time // 2)
    assert read({f"S0{person}_{session}.csv": text for person in "12" for session in "12"}).subjects == [
        "S01",
        "S02",
    ]


def test_many_stars_before_a_choice_do_not_backtrack():
    layout, name = Layout("*_" * 20 + "{activity:walk|sit}"), "a_" * 100
    assert layout.match((name + "run",)) is None and layout.match((name + "sit",)).names == {
        "activity": "sit"
    }


def test_a_workdir_among_the_recordings_is_passed_over(load, tmp_path):
    source = write(tmp_path / "study", study("{s}/{a}.csv"))
    before = load("recordings", source)
    write(source / "run", {"config.json": '{"format_version": 3}', "walking.csv": plain_recording()})
    after = load("recordings", source)
    assert (after.fingerprint, set(after.subject)) == (before.fingerprint, set(PEOPLE))
