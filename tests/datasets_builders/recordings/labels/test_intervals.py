import numpy as np
import pytest

from tests.datasets_builders.device_files import gt3x
from tests.datasets_builders.samples import G, motion, sensor_table, table, told, warned, workbook, write

TIME = np.arange(500) / 50
EPOCH = 1_704_103_200  # 2024-01-01 10:00:00 UTC
EXPECTED = [("p1", "walk", 150), ("p1", "sit", 200)]


def recording(start=0):
    return sensor_table("timestamps,x,y,z", np.round((start + TIME) * 1000), motion(TIME))


def labels(header, *bounds):
    return f"{header}\nwalk,{bounds[0]},{bounds[1]}\nsit,{bounds[2]},{bounds[3]}\n"


PLAIN = labels("label,start,end", 1, 4, 5, 9)
TABLES = {
    "seconds": (0, PLAIN),
    "from the first sample": (EPOCH, labels("Activity,Start time (s),End time (s)", 1, 4, 5, 9)),
    "its own clock": (500, labels("label,label_start,label_end", 501_000, 504_000, 505_000, 509_000)),
    "another unit": (EPOCH, labels("label,from,to", *(EPOCH + np.array([1, 4, 5, 9])))),
    "samples": (EPOCH, labels("label,start_sample,end_sample", 50, 200, 250, 450)),
    "durations": (0, labels("trial_type,onset,duration", 1, 3, 5, 4)),
    "dates": (EPOCH, labels("label,start,end", *(f"2024-01-01T11:00:0{s}+01:00" for s in (1, 4, 5, 9)))),
    "a stopwatch": (EPOCH, labels("label,start,end", *(f"00:00:0{s}" for s in (1, 4, 5, 9)))),
    "a row of units": (0, labels("label,start,end\n,ms,ms", 1000, 4000, 5000, 9000)),
    "no header": (0, "1,0\t4,0\twalk\n5,0\t9,0\tsit\n"),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_way_to_write_an_interval_cuts_alike(read, name):
    start, text = TABLES[name]
    found = read({"p1/a.csv": recording(start), "p1/labels.csv": text})
    assert (found.bouts, found.warnings) == (EXPECTED, []) and told(found, "no interval of the labels: 150.")
    np.testing.assert_allclose(found.signal, motion(np.r_[TIME[50:200], TIME[250:450]]), atol=1e-5)


OTHER = "label,start,end\nrun,0,10\n"
BY_SUBJECT = "subject,label,start,end\np1,walk,1,4\nP1,sit,5,9\np2,run,0,10\n"
PLACES = {
    "named alike": {"p1_labels.csv": PLAIN, "p2_labels.csv": OTHER},
    "in a folder of their own": {"labels/p1.csv": PLAIN, "labels/p2.csv": OTHER},
    "by subject": {"protocol.csv": BY_SUBJECT},
    "by file": {"labels.csv": "file,label,start,end\np1.csv,walk,1,4\np1,sit,5,9\np2.csv,run,0,10\n"},
    "in a workbook": {"labels.xlsx": workbook({"Sheet1": [row.split(",") for row in BY_SUBJECT.split()]})},
}


@pytest.mark.parametrize("name", PLACES)
def test_each_recording_finds_its_own_labels(read, name):
    found = read({"p1.csv": recording(), "p2.csv": recording()} | PLACES[name])
    assert (found.bouts, found.warnings) == ([*EXPECTED, ("p2", "run", 500)], [])


def test_doubtful_labels_are_never_used_in_silence(read, refused):
    both = {"p1.csv": recording(), "p2.csv": recording()}
    assert warned(read(both | {"labels.csv": PLAIN}), "labelled several recordings")
    assert warned(read(both | {"labels.csv": BY_SUBJECT.replace("p2", "p3")}), "p2.csv has no sample")
    assert "Nothing gives the activity of p2.csv" in refused(both | {"p1_labels.csv": PLAIN})
    assert "line 3, has no start and end" in refused(both | {"labels.csv": PLAIN.replace("9", "2")})
    disputed = read({"a.csv": recording(), "labels.csv": PLAIN.replace("4", "6")})
    assert warned(disputed, "overlap")
    assert [samples for *_, samples in disputed.bouts] == [200, 150] and told(
        disputed, "different labels: 50."
    )


def test_an_edit_of_the_labels_is_new_data(load, refusal, tmp_path):
    source, path = write(tmp_path / "a.csv", recording()), tmp_path / "elsewhere.csv"
    assert "is not a file" in refusal("recordings", source, labels=str(path))
    before = load("recordings", source, labels=str(write(path, PLAIN)))
    moved = load("recordings", source, labels=str(write(tmp_path / "moved.csv", PLAIN)))
    after = load("recordings", source, labels=str(write(path, OTHER)))
    assert (before.schema.classes, after.schema.classes) == (("sit", "walk"), ("run",))
    assert before.fingerprint == moved.fingerprint != after.fingerprint
    assert "label,start,end" in refusal("recordings", source, labels=str(source))


def local_recording(zone=""):
    rows = [
        [f"2024-01-01 11:00:{t:05.2f}{zone}", *values] for t, values in zip(TIME, motion(TIME), strict=True)
    ]
    return table(rows, ["time", *"xyz"])


LOCAL = TABLES["dates"][1].replace("+01:00", "")


@pytest.mark.parametrize(
    ("samples", "text"),
    [
        (recording(EPOCH), LOCAL),
        (recording(EPOCH), LOCAL.replace("2024-01-01T", "")),
        (local_recording(), TABLES["dates"][1]),
        (local_recording(), TABLES["another unit"][1]),
    ],
    ids=["local labels", "times of day", "labels with a zone", "labels from 1970"],
)
def test_local_times_against_utc_are_asked_about(read, refused, samples, text):
    files = {"p1/a.csv": samples, "p1/labels.csv": text}
    assert "utc_offset_h = 1" in refused(files)
    assert read(files | {"study.toml": "utc_offset_h = 1"}).bouts == EXPECTED


@pytest.mark.parametrize("text", [LOCAL, TABLES["dates"][1], TABLES["another unit"][1]])
def test_the_zone_of_a_recording_is_used(read, text):
    assert read({"p1/a.csv": local_recording("+01:00"), "p1/labels.csv": text}).bouts == EXPECTED


@pytest.mark.parametrize(("hour", "zone"), [("08", ""), ("08", "+01:00"), ("07", "Z")])
def test_the_zone_of_a_wearable_is_used(read, hour, zone):
    text = labels("label,start,end", *(f"2024-03-05T{hour}:00:0{s}{zone}" for s in (1, 4, 5, 9)))
    files = {"p1/walk/a.gt3x": gt3x(motion(TIME) / G, 50, zone="01:00:00"), "labels.csv": text}
    assert read(files, layout="{subject}/*/*.gt3x").bouts == EXPECTED


def minutes(first_s, last_s, start=0):
    time = np.arange(first_s * 25, last_s * 25) / 25
    return sensor_table("time,x,y,z", start + time, motion(time))


TIMETABLE = labels("label,start,end", 0, 60, 60, 300)


def test_times_without_seconds(read):
    text = labels("label,start,end", *(f"2024-01-01 10:0{minute}Z" for minute in (0, 1, 1, 2)))
    found = read({"p1/a.csv": minutes(0, 120, EPOCH), "labels.csv": text})
    assert found.bouts == [("p1", "walk", 1500), ("p1", "sit", 1500)]


def test_a_recording_that_died_keeps_the_clock_of_the_others(read):
    found = read(
        {
            "p1.csv": minutes(0, 300),
            "p2.csv": minutes(0, 300),
            "p3.csv": minutes(0, 20),
            "labels.csv": TIMETABLE,
        }
    )
    assert [bout for bout in found.bouts if bout[0] == "p3"] == [("p3", "walk", 500)]


@pytest.mark.parametrize(
    ("files", "clock", "samples"),
    [
        ({"p1.csv": minutes(0, 300), "p2.csv": minutes(30, 300), "labels.csv": TIMETABLE}, "s", [750, 6000]),
        ({"p1.csv": minutes(30, 330), "labels.csv": TIMETABLE}, "elapsed s", [1500, 6000]),
        (
            {"p1.csv": minutes(0, 300), "labels.csv": labels("label,start,end", 0, 400, 400, 900)},
            "samples",
            [400, 500],
        ),
    ],
    ids=["a late start", "a clock that ran already", "a few samples"],
)
def test_if_two_clocks_fit_both_are_offered(read, refused, files, clock, samples):
    assert (line := f'labels_clock = "{clock}"') in refused(files)
    assert [bout[2] for bout in read(files | {"study.toml": line}).bouts[-2:]] == samples
    assert "Unknown labels_clock" in refused(files | {"study.toml": 'labels_clock = "fortnights"'})


def test_a_file_may_have_the_name_of_a_subject_in_the_table(read):
    text = BY_SUBJECT.lower().replace("p1", "Anna").replace("p2", "Ben")
    found = read({"Anna.csv": recording(), "Ben.csv": recording(), "labels.csv": text})
    assert found.bouts == [("Anna", "walk", 150), ("Anna", "sit", 200), ("Ben", "run", 500)]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("\u0420\u0430\u0442\u043e \u0417\u0435\u0433\u0430\u0437\u0430", "utf-8"),
        ("Zoë", "utf-8"),
        ("Zoë", "cp1252"),
    ],
)
def test_a_name_in_a_short_file_keeps_its_letters(read, name, encoding):
    found = read({"p1/a.csv": recording(), "p1/labels.csv": PLAIN.replace("walk", name).encode(encoding)})
    assert name in found.classes
