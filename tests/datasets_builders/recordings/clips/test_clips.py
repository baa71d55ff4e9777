import numpy as np
import pytest

from datasets_builders.signals.channels import channel_names
from tests.datasets_builders.clip_files import (
    CLIPS,
    LABELS,
    PEOPLE,
    arff,
    mat,
    npy,
    npz,
    saved_plainly,
    ts,
    wide,
)
from tests.datasets_builders.samples import G, motion, sensor_table, table, warned, write

LENGTHS = np.arange(9, 21)
RAGGED = np.where(np.arange(20)[:, None] < LENGTHS[:, None, None], CLIPS, np.nan).astype(np.float32)
BY_PLACE = ("acc_x=2-61/3", "acc_y=3-61/3", "acc_z=4-61/3", "subject=1", "activity=62")
FORMS = {
    "ts": lambda clips: {"a.ts": ts(clips), "a.arff": "a copy", "aDimension1_TRAIN.arff": "@data"},
    "arff": lambda clips: {"a.arff": arff(clips)},
    "utf-16 ts": lambda clips: {
        "a.TS": ts(clips).replace("\n", "\r\n").replace("@data", "@DATA").encode("utf-16")
    },
    "arff in double quotes": lambda clips: {
        "a.arff": arff(clips).replace("'", '"').replace("@attribute", "@ATTRIBUTE")
    },
    "rows": lambda clips: {"a.csv": wide(clips)},
    "rows by axis": lambda clips: {"a.csv": wide(clips, "{axis}{at} (m/s^2)", by_axis=True)},
    "rows with commas": lambda clips: {
        "a.csv": "Title\n" + wide(clips, "t{at}_acc{axis}", delimiter=";").replace(".", ",")
    },
    "npz": lambda clips: {"a.npz": npz(X=clips, y=LABELS, subjects=PEOPLE)},
    "npz in two parts": lambda clips: {
        "a.npz": npz(x_train=clips[:8], y_train=LABELS[:8], x_test=clips[8:], y_test=LABELS[8:])
    },
    "npy, channels first": lambda clips: {
        "X.npy": npy(clips.swapaxes(1, 2)),
        "y.npy": npy(LABELS.astype("S")),
    },
    "mat, windows last": lambda clips: {
        "a.mat": mat(data=clips.transpose(1, 2, 0), labels=LABELS.astype(object))
    },
    "mat of cells": lambda clips: {"a.mat": mat(study={"data": cells(clips), "label": LABELS})},
}


def cells(clips):
    found = np.empty(len(clips), object)
    for at, own in enumerate(clips):
        found[at] = own[~np.isnan(own[:, 0])]
    return found


def assert_holds(windows, clips):
    order = np.argsort(windows.signal[:, 0, 0])[np.argsort(np.argsort(clips[:, 0, 0]))]
    np.testing.assert_array_equal(windows.signal[order], np.nan_to_num(clips))
    assert np.array(windows.schema.classes)[windows.label[order]].tolist() == LABELS.tolist()
    assert (windows.schema.channels, windows.schema.windowing, windows.warnings) == (
        channel_names(["acc"]),
        "whole",
        (),
    )
    return order


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("clips", [CLIPS, RAGGED], ids=["equal", "ragged"])
def test_every_form_gives_the_same_windows(load, tmp_path, form, clips):
    windows = load("recordings", write(tmp_path, FORMS[form](clips)), rate_hz=10)
    order = assert_holds(windows, clips)
    assert windows.length is None if clips is CLIPS else windows.length[order].tolist() == LENGTHS.tolist()


def test_rows_without_names_are_given_as_ranges(load, refusal, tmp_path):
    source = write(tmp_path / "a.csv", wide().partition("\n")[2])
    assert "ranges" in refusal("recordings", source, rate_hz=10)
    windows = load("recordings", source, rate_hz=10, headers=BY_PLACE)
    assert windows.subject[assert_holds(windows, CLIPS)].tolist() == PEOPLE.tolist()
    assert "one length" in refusal("recordings", source, rate_hz=10, headers=("acc_x=2-9", *BY_PLACE[1:]))


@pytest.mark.parametrize(("name", "content"), [("a.csv", wide()), ("a.arff", arff())])
def test_three_columns_by_number_never_make_a_sample_of_a_window(load, refusal, tmp_path, name, content):
    source = write(tmp_path / name, content)
    assert "--rate_hz" in refusal("recordings", source) and "--headers" not in refusal("recordings", source)
    assert_holds(load("recordings", source, rate_hz=10, headers=("acc_x=2", "acc_y=3", "acc_z=4")), CLIPS)


def test_channels_are_named_by_evidence_or_by_the_user(read, refused):
    turns = (CLIPS - [0, 0, G]).astype(np.float32) / 4
    both = np.concatenate([turns, CLIPS], axis=2)
    np.testing.assert_allclose(
        read(npy(both), "a.npy", rate_hz=10).signal, np.roll(both, 3, axis=2).reshape(-1, 6)
    )
    assert len(read(npz(gyro=turns, acc=CLIPS, fs=10), "a.npz").channels) == 6
    two = npy(np.concatenate([CLIPS, CLIPS[::-1]], axis=2))
    assert "--headers=acc_x=1" in refused(two, "a.npy", rate_hz=10)
    headers = [
        f"{place}.acc_{axis}={3 * at + n}"
        for at, place in enumerate(["hip", "arm"])
        for n, axis in enumerate("xyz", 1)
    ]
    found = read(two, "a.npy", rate_hz=10, headers=tuple(headers), positions_as="channels")
    assert (found.positions, len(found.bouts)) == (["arm", "hip"], 12)


def test_labels_as_one_hot_rows_or_in_a_column_of_a_matrix(read, refused):
    assert read(npz(X=CLIPS, y=np.eye(2)[np.arange(12) % 2]), "a.npz", rate_hz=10).classes == ["0", "1"]
    content = mat(X=CLIPS, labels=np.column_stack([np.arange(12) % 2 + 1.0, np.arange(12) // 4 + 7]))
    assert "activity=labels:1" in refused(content, "a.mat", rate_hz=10)
    found = read(content, "a.mat", rate_hz=10, headers=("activity=labels:1", "subject=labels:2"))
    assert (found.classes, found.subjects) == (["1", "2"], ["7", "8", "9"])


def test_nothing_is_unpickled(refused):
    message = refused(npz(X=CLIPS, y=LABELS.astype(object)), "a.npz", rate_hz=10)
    assert "pickle" in message and "damaged" not in message


def test_windows_that_share_samples_share_a_recording(load, tmp_path):
    stream = np.random.default_rng(0).normal(0, 1, (2, 70, 3)) + np.array([0, 0, G])
    clips = np.stack([stream[own, first : first + 20] for first in range(0, 51, 10) for own in (0, 1)])
    windows = load("recordings", write(tmp_path / "a.npz", npz(X=clips, y=LABELS)), rate_hz=10)
    assert (len(set(windows.session)), len(set(windows.recording))) == (2, 2)
    assert windows.start.tolist() == list(range(0, 51, 10)) * 2


def test_continuous_arrays_and_plain_arff_are_tables(read):
    time = np.arange(200) / 50
    rows = np.column_stack([time, motion(time)])
    head = "@relation r\n" + "".join(f"@attribute {name} numeric\n" for name in ("time", *"xyz")) + "@data"
    for found in (
        read(npz(time=time, acc=motion(time), label="walk"), "a.npz"),
        read(mat(t=time, accel=motion(time).T), "a.mat"),
        read(npy(rows), "a.npy", headers=("time=1", "acc_x=2", "acc_y=3", "acc_z=4")),
        read(table(rows, [head]), "a.arff"),
    ):
        np.testing.assert_allclose(found.signal, motion(time), atol=1e-5)


def test_arrays_beside_text_are_not_read_twice(read):
    time = np.arange(200) / 50
    found = read(
        {"p1/walk/a.csv": sensor_table("time,x,y,z", time, motion(time)), "p1/walk/cut.npy": npy(CLIPS)}
    )
    assert found.seconds == 4 and warned(found, "went unread")


def test_whole_makes_a_sample_of_each_interval(load, refusal, tmp_path):
    time = np.arange(500) / 50
    labels = "label,start (s),end (s)\nwave,0,1\nwave,1,2.5\nclap,4,4.4\nclap,6,9\n"
    source = write(
        tmp_path, {"p1.csv": sensor_table("time,x,y,z", time, motion(time)), "p1_labels.csv": labels}
    )
    windows = load("recordings", source, windowing="whole")
    assert (windows.length.tolist(), windows.label.tolist(), windows.schema.window) == (
        [50, 75, 20, 150],
        [1, 1, 0, 0],
        150,
    )
    np.testing.assert_allclose(
        windows.signal[2], np.pad(motion(time)[200:220], ((0, 130), (0, 0))), atol=1e-5
    )
    shorter = load("recordings", source, windowing="whole", window=60)
    np.testing.assert_allclose(shorter.signal[3], motion(time)[345:405], atol=1e-5)
    assert warned(shorter, "--window=150 keeps all")
    assert "--windowing=sliding" in refusal("recordings", source, windowing="whole", stride=5)
    assert "needs --window" in refusal("nmha/simulated", windowing="whole")


def test_a_ts_file_that_is_cut_in_its_last_label_gains_no_class(refused):
    assert "which @classLabel does not list" in refused(ts()[:-3], "a.ts", rate_hz=50)


def test_an_array_of_classes_names_the_labels_and_minus_one_is_none(read):
    labels = np.array([0, 1, -1] * 4)
    found = read(npz(X=CLIPS, y=labels, classes=np.array(["sit", "walk"])), "a.npz", rate_hz=50)
    assert sorted(bout[1] for bout in found.bouts) == ["sit"] * 4 + ["walk"] * 4
    assert read(npz(X=CLIPS, y=labels), "a.npz", rate_hz=50).classes == ["0", "1"]


def test_a_matlab_recording_with_structs_a_rate_and_an_unrelated_cell(read):
    acc = motion(np.arange(100) / 25)
    content = mat(shin={"acc": acc}, waist={"acc": -acc}, sampling_rate=25, strides=np.ones((3, 8, 2)))
    found = read(content, "a.mat")
    assert (found.positions, found.rate_hz) == (["shin", "waist"], 25)
    np.testing.assert_allclose(found.signal, np.vstack([acc, -acc]), atol=1e-5)


def test_matlab_objects_are_named(read, refused):
    def with_objects(**arrays):
        """MATLAB keeps objects in a last variable that has no name."""
        content = saved_plainly(**arrays, last=np.zeros(8, np.uint8))
        return content.replace(b"\x01\0\x04\0last", b"\x01" + bytes(7))

    assert warned(read(with_objects(X=CLIPS), "a.mat", rate_hz=50), "a table, a categorical")
    assert "table2struct" in refused(with_objects(), "a.mat")
