import numpy as np
import pytest

from tests.datasets_builders.samples import G, uci_har_files, write, zipped

FILES, VALUES = uci_har_files()
INNER = zipped(FILES | {"__MACOSX/UCI HAR Dataset/train/._y_train.txt": "junk"})
SIGNAL = "UCI HAR Dataset/test/Inertial Signals/body_acc_y_test.txt"


@pytest.mark.parametrize("name", ["folder", "inner.zip", "outer.zip"])
def test_every_packaging(load, tmp_path, name):
    content = {"folder": FILES, "inner.zip": INNER, "outer.zip": zipped({"UCI HAR Dataset.zip": INNER})}[name]
    windows = load("uci_har", write(tmp_path / name, content))
    np.testing.assert_allclose(windows.signal, VALUES * ([G] * 6 + [1] * 3), rtol=1e-6)
    assert windows.schema.channels[::3] == ("acc_x", "body_acc_x", "gyro_x")
    assert [windows.schema.classes[label] for label in windows.label[:3]] == ["walking", "standing", "laying"]
    assert windows.subject.tolist() == list("111322")
    assert windows.start.tolist() == [0, 64, 128, 0, 0, 64]
    assert windows.split.tolist() == ["train"] * 4 + ["test"] * 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({SIGNAL: FILES[SIGNAL][:-200]}, "body_acc_y_test.txt, line 2, has 11"),
        ({SIGNAL: FILES[SIGNAL].splitlines()[0]}, "has 1 lines"),
        ({SIGNAL: FILES[SIGNAL].replace("e", "x", 1)}, "line 1, has a value that is no number"),
        ({SIGNAL: "nan " * 128}, "not finite"),
        ({SIGNAL: ""}, "is empty"),
        ({"UCI HAR Dataset/test/y_test.txt": "1\n7\n"}, "the label 7"),
        ({"copy/y_train.txt": "1\n"}, "one copy"),
    ],
)
def test_damage(refusal, tmp_path, changes, words):
    assert words in refusal("uci_har", write(tmp_path, FILES | changes))


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("ascii", "\r")])
def test_files_saved_again_by_an_editor(load, tmp_path, encoding, end):
    files = {name: end.join(text.splitlines()).encode(encoding) for name, text in FILES.items()}
    np.testing.assert_array_equal(load("uci_har", write(tmp_path, files)).signal[..., 6:], VALUES[..., 6:])


def test_wrong_sources(refusal, tmp_path):
    assert "truncated" in refusal("uci_har", write(tmp_path / "cut.zip", INNER[:-500]))
    assert "--dataset=hapt" in refusal("uci_har", write(tmp_path / "hapt", {"RawData/labels.txt": ""}))
    assert "--dataset=uci_har" in refusal("hapt", write(tmp_path / "har.zip", INNER))


def test_real_archive(load, real_data):
    windows = load("uci_har", real_data / "uci_har.zip")
    train = windows.split == "train"
    assert np.bincount(windows.label[train]).tolist() == [1226, 1073, 986, 1286, 1374, 1407]
    assert np.bincount(windows.label[~train]).tolist() == [496, 471, 420, 491, 532, 537]
    assert sorted(map(int, set(windows.subject[~train]))) == [2, 4, 9, 10, 12, 13, 18, 20, 24]
    means = windows.signal[train, :, :3].mean(axis=(0, 1), dtype=np.float64) / G
    np.testing.assert_allclose(means, [0.80475, 0.02876, 0.08650], atol=1e-5)

    first_halves = {window[:64, :3].tobytes(): row for row, window in enumerate(windows.signal)}
    pairs = [(row, first_halves.get(window[64:, :3].tobytes())) for row, window in enumerate(windows.signal)]
    early, late = np.array([pair for pair in pairs if pair[1] is not None]).T
    assert len(early) > 9000
    assert (windows.recording[early] == windows.recording[late]).all()
    assert (windows.start[late] - windows.start[early] == 64).all()
