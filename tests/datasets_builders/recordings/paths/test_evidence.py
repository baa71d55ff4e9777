"""A subject is offered only where the paths give evidence of people."""

import json
import re

import pytest

from datasets_builders import registry
from datasets_builders.options import ReadOptions
from datasets_builders.storage.location import locate
from tests.datasets_builders.samples import G, plain_recording, told, write

PLAIN = plain_recording()
DOINGS = ("plank", "squats", "star_jumps")


def study(path, names=(1, 2), activities=DOINGS):
    return {
        path.format(a=activity, n=name, k=kind, stamp=1_700_000_000 + 977 * kind + 31 * at): PLAIN
        for kind, activity in enumerate(activities)
        for at, name in enumerate(names)
    }


def offered(found):
    return re.findall("--layout='(.*?)'", " ".join(found.warnings))


@pytest.mark.parametrize(
    "files",
    [
        study("{a}_{n}/Accelerometer.csv"),
        study("{a} ({n})/Accelerometer.csv"),
        study("{k}_{a}/log_{n}.csv", activities=["walking", "sitting", "running"]),
        study("{a}/{a}-2024-06-10_{n}-25-03/Accelerometer.csv", names=(19, 20)),
        study("{a}/{stamp}.csv"),
        study("{a}/{n}.csv", names=("slow", "fast")),
        study("{a}/{n}.csv", names=("day1", "day2")),
        study("{a}/{a}{n}.csv", names=("x", "y")),
        study("{n}/{a}/1.csv", names=("training", "testing")),
    ],
)
def test_takes_times_and_splits_are_no_people(read, files):
    found = read(files)
    assert (found.subjects, len(found.classes), found.warnings) == ([], 3, [])
    assert told(found, "--split=recording")


@pytest.mark.parametrize("names", [["anna", "ben"], ["026", "031"]])
@pytest.mark.parametrize("path", ["{a}/{n}.csv", "{n}-{a}-{stamp}.csv"])
def test_names_that_come_with_several_classes_are_offered(read, path, names):
    files = study(path, names, ["sitting", "walking"])
    (layout,) = offered(read(files))
    found = read(files, layout=layout)
    assert (found.subjects, found.classes, found.warnings) == (names, ["sitting", "walking"], [])


@pytest.mark.parametrize(("classes", "is_offered"), [(["sit", "walk"], True), (["sit", "sit"], False)])
def test_the_classes_in_a_column_are_evidence_too(read, classes, is_offered):
    head, *rows = PLAIN.splitlines()
    text = f"{head},label\n" + "".join(f"{row},{classes[at // 100 % 2]}\n" for at, row in enumerate(rows))
    assert offered(read({"anna_1.csv": text, "ben_1.csv": text})) == ["{subject}_*"] * is_offered


def test_an_offer_keeps_an_activity_of_two_words_whole(read):
    files = study("{a}_{stamp}.csv")
    (layout,) = offered(read(files))
    assert read(files, layout=layout).classes == list(DOINGS)


def test_plain_words_are_read_and_a_time_is_no_activity(read):
    found = read(study("{n}_{a}_{stamp}.csv", ("user1", "user2"), ("backpocket", "bag", "hand")))
    assert (found.subjects, found.positions, found.classes) == (
        ["user1", "user2"],
        ["backpocket", "bag", "hand"],
        [],
    )
    assert not found.warnings


def test_once_a_layout_is_given_no_other_is_offered(read):
    found = read(study("{a}/{n}.csv", ("p1", "p2")), layout="{activity}/*")
    assert "--layout='" not in " ".join(found.warnings + found.notes)


def test_separate_takes_from_zero_do_not_cover_the_same_times(read):
    files = {f"p1/{name}.csv": PLAIN for name in ("walking_hand", "walking_bag", "jumping_hand")}
    assert read(files).warnings == read(files, layout="{subject}/{activity}_*").warnings == []


def test_a_study_that_is_now_named_otherwise_has_another_fingerprint(load, tmp_path):
    for name, is_same in (("{a}/{n}.csv", True), ("{a}_{n}/Accelerometer.csv", False)):
        source = write(tmp_path / str(is_same), study(name))
        as_released = locate(
            registry.find("recordings"), source, tmp_path / "data", ReadOptions()
        ).fingerprint
        assert (load("recordings", source).fingerprint == as_released) == is_same


def test_edge_impulse_has_its_labels_and_no_people(read):
    sensors = [{"name": f"acc{axis}", "units": "m/s2"} for axis in "XYZ"]
    upload = json.dumps(
        {"payload": {"interval_ms": 20, "sensors": sensors, "values": [[0, at % 3, G] for at in range(300)]}}
    )
    parts = [
        {"label": "idle", "startIndex": 0, "endIndex": 139},
        {"label": "wave", "startIndex": 140, "endIndex": 299},
    ]
    labels = {
        "testing/x.4f1c9a2b.json": {"type": "multi-label", "labels": parts},
        "training/y.0a7c0f11.json": {"type": "label", "label": "wave"},
        "training/z.9be2d0c3.json": {"type": "label", "label": "snake"},
    }
    listed = json.dumps({"files": [{"path": path, "label": label} for path, label in labels.items()]})
    found = read(dict.fromkeys(labels, upload) | {"info.labels": listed})
    assert [bout[1:] for bout in found.bouts] == [("idle", 140), ("wave", 160), ("wave", 300), ("snake", 300)]
    assert (found.subjects, found.warnings) == ([], [])

    uploads = {
        f"{a}.json.7bx.ingestion-1234567890-{server}.json": a
        for a in ("rest", "stir")
        for server in ("qw", "zx")
    }
    listed = json.dumps(
        {"files": [{"path": p, "label": {"type": "label", "label": a}} for p, a in uploads.items()]}
    )
    for layout in (None, "*.json"):
        found = read(dict.fromkeys(uploads, upload) | {"info.labels": listed}, layout=layout)
        assert (found.classes, found.warnings) == (["rest", "stir"], [])


def test_names_that_run_together_in_capitals_are_parted(read):
    files = study("{n}{a}.csv", ("Olga", "Piet"), ("Jump", "Walk"))
    found = read(files, layout=offered(read(files))[0])
    assert (found.subjects, found.classes) == (["Olga", "Piet"], ["Jump", "Walk"])


def test_a_person_with_one_activity_does_not_make_people_of_positions(read):
    files = {
        f"{name}/{name}_{activity}_{place}.csv": PLAIN
        for name, activities in {"olga": "jump walk", "piet": "jump walk", "ravi": "jump"}.items()
        for activity in activities.split()
        for place in ("BK", "FR")
    }
    assert offered(read(files)) == ["{subject}/*_{activity}_*"]


def test_no_layout_is_offered_that_makes_a_class_of_each_take(read):
    files = study("{a}/Log-{a}-{n}.csv", ("f1", "m1"), ("pour_tea", "walk", "wipe_table"))
    assert not any("walk-f1" in warning for warning in read(files).warnings)
