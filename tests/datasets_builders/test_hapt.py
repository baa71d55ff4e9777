import numpy as np
import pytest

from tests.datasets_builders.samples import G, matrix, told, write

# Every value is its own line number.
LINES = np.repeat(np.arange(1.0, 601)[:, None], 3, axis=1)
FILES = {
    f"RawData/{sensor}_exp0{user}_user0{user}.txt": matrix(LINES * sign)
    for user in (1, 2)
    for sensor, sign in (("acc", 1), ("gyro", -1))
} | {"RawData/labels.txt": "1 1 5 11 202\n1 1 7 203 330\n1 1 4 331 457\n2 2 1 473 600\n"}


def test_spans_count_from_one_and_include_their_end(load, tmp_path):
    windows = load("hapt", write(tmp_path, FILES))
    np.testing.assert_allclose(
        windows.signal[:, [0, -1], 0] / G, [[11, 138], [75, 202], [473, 600]], rtol=1e-6
    )
    assert windows.signal[:, 0, 3].tolist() == [-11, -75, -473]
    assert [windows.schema.classes[label] for label in windows.label] == ["standing", "standing", "walking"]
    assert windows.split.tolist() == ["train", "train", "test"]
    assert told(windows, "hapt/all keeps: 128.") and told(
        windows, "No window could be cut for activity sitting"
    )


def test_all_keeps_transitions(load, tmp_path):
    windows = load("hapt/all", write(tmp_path, FILES))
    assert len(windows.schema.classes) == 12
    assert windows.schema.classes[windows.label[2]] == "stand_to_sit"


def test_a_new_rate_keeps_the_duration_and_the_overlap(load, tmp_path):
    schema = load("hapt", write(tmp_path, FILES), rate_hz=25, sensors=("acc",)).schema
    assert (schema.rate_hz, schema.window, schema.stride, len(schema.channels)) == (25, 64, 32, 3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RawData/labels.txt": "1 1 5 500 601\n"}, "which has 600"),
        ({"RawData/labels.txt": "3 3 5 1 200\n"}, "holds no acc_exp03_user03.txt"),
        ({"RawData/gyro_exp01_user01.txt": "1 2 3\n"}, "differ in length"),
    ],
)
def test_damage(refusal, tmp_path, changes, words):
    assert words in refusal("hapt", write(tmp_path, FILES | changes))


def test_real_archive(load, real_data):
    windows = load("hapt/all", real_data / "hapt.zip")
    assert told(windows, "read: 1,122,772.") and told(windows, ": 815,614.")
    assert len({name.partition("#")[0] for name in windows.recording}) == 61
    assert len(set(windows.subject)) == 30
    # The lengths of the authors' own y_train.txt and y_test.txt.
    assert [np.sum(windows.split == split) for split in ("train", "test")] == [7767, 3162]
