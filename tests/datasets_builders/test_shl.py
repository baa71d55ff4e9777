import shutil

import numpy as np
import pytest

from datasets_builders import shl
from datasets_builders.simulation.shl_challenge import write_challenge
from tests.datasets_builders.samples import assert_same_windows, matrix, told, write, zipped


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("challenge")
    write_challenge(folder, train=5, validation=4, test=3, positions=["Bag", "Hips"])
    return folder


@pytest.fixture
def challenge(original, tmp_path, monkeypatch):
    monkeypatch.setattr(shl, "_FRAMES_AT_A_TIME", 2)
    return shutil.copytree(original, tmp_path / "shl")


def edit(file, frame, samples, value):
    values = np.loadtxt(file)
    values[frame, samples] = value
    file.write_text(matrix(values, "%g").replace("nan", "NaN"))


def test_challenge_layout(load, challenge):
    windows = load("shl", challenge)
    assert windows.signal.shape == (21, 500, 20)
    assert windows.split.tolist() == ["train"] * 10 + ["validation"] * 8 + ["test"] * 3
    assert (
        windows.position.tolist() == ["bag"] * 5 + ["hips"] * 5 + ["bag"] * 4 + ["hips"] * 4 + ["unknown"] * 3
    )
    assert windows.subject.tolist() == [*"1" * 10, *"22332233", *["unknown"] * 3]
    assert windows.label.tolist() == [0, 1, 2, 3, 4] * 2 + [0, 1, 2, 3] * 2 + [-1] * 3
    files = {
        "acc_y": "Acc_y",
        "body_acc_z": "LAcc_z",
        "gravity_x": "Gra_x",
        "ori_w": "Ori_w",
        "pressure": "Pressure",
    }
    for channel, name in files.items():
        expected = np.loadtxt(challenge / f"train/Hips/{name}.txt", np.float32)
        np.testing.assert_array_equal(
            windows.signal[5:10, :, windows.schema.channels.index(channel)], expected
        )


def test_validation_is_cut_where_the_user_changes(load, tmp_path, monkeypatch):
    monkeypatch.setattr(shl, "_FRAME", 2)
    files = {"Pressure.txt": "".join(f"{line} {line}\n" for line in range(1, 28_790))}
    files |= {"Label.txt": "1 1\n" * 28_789, "Acc_x.txt": ""}
    windows = load("shl", write(tmp_path / "validation" / "Bag", files), sensors=("pressure",))
    lines = windows.signal[:, 0, 0]
    assert lines[windows.subject == "2"].tolist() == list(range(1, 14_813))
    assert lines[windows.subject == "3"].tolist() == list(range(14_918, 28_790))
    assert any("either user's" in note and "105" in note for note in windows.notes)


def test_zips_equal_folders(load, challenge, tmp_path):
    def pack(folder, inside):
        return zipped({f"{inside}{f.relative_to(folder)}": f.read_bytes() for f in folder.rglob("*.txt")})

    zips = {
        "challenge-2019-train_bag.zip": pack(challenge / "train/Bag", "train/Bag/"),
        "challenge-2019-train_hips.zip": pack(challenge / "train/Hips", ""),
        "challenge-2020-validation.zip": pack(challenge / "validation", "validation/"),
        "challenge-2020-test-15062020.zip": pack(challenge / "test", ""),
    }
    assert_same_windows(load("shl", write(tmp_path / "zips", zips)), load("shl", challenge))


def test_subsets(load, refusal, challenge):
    windows = load("shl", challenge, positions=("Hips",), sensors=("gyro", "acc"))
    assert set(windows.position) == {"hips", "unknown"}
    assert windows.schema.channels[::3] == ("acc_x", "gyro_x")
    assert set(load("shl", challenge / "train" / "Bag").position) == {"bag"}
    assert "nothing from the torso" in refusal("shl", challenge, positions=("torso",))
    assert "Did you mean 'hips'" in refusal("shl", challenge, positions=("hip",))


def test_nan_drops_a_training_frame_but_never_a_test_frame(load, challenge):
    edit(challenge / "train/Hips/Gyr_x.txt", 2, 7, np.nan)
    edit(challenge / "test/Acc_x.txt", 1, 7, np.nan)
    edit(challenge / "train/Bag/Label.txt", 0, slice(200, None), 6)
    windows = load("shl", challenge)
    assert windows.start[windows.recording == "train/hips"].tolist() == [0, 500, 1500, 2000]
    assert np.sum(windows.split == "test") == 3
    assert windows.signal[-2, 7, 0] == pytest.approx(windows.signal[-2, [6, 8], 0].mean())
    assert windows.schema.classes[windows.label[0]] == "bus"
    for words in ("for missing values: 1.", "filled in: 1.", "their commonest: 1."):
        assert told(windows, words)


def test_damage(refusal, challenge):
    assert "--dataset=shl/2020" in refusal("shl/preview", challenge)
    file = challenge / "train/Bag/Mag_z.txt"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:4]))
    assert "Mag_z.txt differ in their number of lines" in refusal("shl", challenge)
    file.unlink()
    assert "no Mag_z.txt" in refusal("shl", challenge)
    shutil.copytree(challenge / "test", challenge / "test_copy")
    assert "one copy" in refusal("shl", challenge, sensors=("acc",))


def test_preview_windows_cross_no_label_gap_or_nan(load, tmp_path):
    line = np.arange(1000)
    time = 1_498_120_000_000 + 10 * line + 5000 * (line >= 850)
    motion = np.column_stack([time, line, np.tile(np.arange(3, 24), (1000, 1))]).astype(float)
    motion[420, 5] = np.nan
    labels = np.zeros((1000, 8))
    labels[:, 0], labels[50:300, 1], labels[300:, 1] = time, 2, 8
    day = {f"{name}_Motion.txt": matrix(motion, "%.1f") for name in ("Hand", "Torso")}
    write(tmp_path / "SHL" / "User2" / "140617", day | {"Label.txt": matrix(labels, "%d")})

    windows = load("shl/preview", tmp_path / "SHL", window=100, positions=("hand",))
    assert windows.signal[:, 0, 0].tolist() == [50, 150, 300, 421, 521, 621, 721, 850]
    assert [windows.schema.classes[label] for label in windows.label] == ["walking"] * 2 + ["subway"] * 6
    assert (set(windows.subject), set(windows.position)) == ({"2"}, {"hand"})
    columns = dict(zip(windows.schema.channels, windows.signal[0, 0], strict=True))
    names = ("gyro_x", "mag_x", "ori_w", "gravity_x", "body_acc_x", "pressure")
    assert [columns[name] for name in names] == [5, 8, 11, 15, 18, 21]
