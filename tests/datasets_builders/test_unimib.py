import collections
import io
import zipfile

import numpy as np
import pytest
import scipy.io

from tests.datasets_builders.samples import write


def release(signal, labels):
    files = {}
    for name, values in (("acc_data", signal), ("acc_labels", np.asarray(labels, np.uint8))):
        content = io.BytesIO()
        scipy.io.savemat(content, {name: values})
        files[f"UniMiB-SHAR/data/{name}.mat"] = content.getvalue()
    return files


def rows(windows):
    return np.concatenate([windows[..., axis] for axis in range(3)], axis=1)


WINDOWS = np.random.default_rng(0).normal(size=(17, 151, 3)).astype(np.float32)
FILES = release(rows(WINDOWS), [(activity, 30, 1) for activity in range(1, 18)])


@pytest.mark.parametrize(
    ("task", "kept", "labels"),
    [
        ("af17", slice(17), range(17)),
        ("af2", slice(17), [0] * 9 + [1] * 8),
        ("a9", slice(9), range(9)),
        ("f8", slice(9, 17), range(8)),
    ],
)
def test_tasks(load, tmp_path, task, kept, labels):
    windows = load(f"unimib/{task}", write(tmp_path, FILES))
    np.testing.assert_array_equal(windows.signal, WINDOWS[kept])
    assert windows.label.tolist() == list(labels)
    assert len(windows.schema.classes) == max(labels) + 1
    assert set(windows.subject) == {"30"}


def test_overlap_is_recovered_from_shuffled_windows(load, tmp_path):
    trial = np.random.default_rng(1).normal(size=(1000, 3))
    windows = np.stack([trial[start : start + 151] for start in (140, 700, 0, 290, 30)])
    loaded = load("unimib", write(tmp_path, release(rows(windows), [(3, 1, 1)] * 5)))
    assert loaded.start.tolist() == [0, 30, 140, 290, 441]
    np.testing.assert_allclose(loaded.signal[:, 0], trial[[0, 30, 140, 290, 700]], rtol=1e-6)


def test_the_2016_release_and_damage_are_refused(refusal, tmp_path):
    assert "2016 release" in refusal("unimib", write(tmp_path, release(np.ones((6, 51)), [(1, 1)] * 2)))
    data = "UniMiB-SHAR/data/acc_data.mat"
    for content in (FILES[data][:5000], b"", b"<html>Sign in</html>" * 20):
        assert "damaged" in refusal("unimib", write(tmp_path, FILES | {data: content}))


def test_real_windows_that_share_samples_say_so(load, real_data):
    windows = load("unimib", real_data / "unimib_4_subjects.zip")
    assert (len(windows), len(set(windows.label)), set(windows.subject)) == (1569, 17, set("1235"))
    places = collections.defaultdict(set)
    for window, recording, start in zip(
        np.array(windows.signal), windows.recording, windows.start, strict=True
    ):
        for offset in np.flatnonzero(np.diff(window, axis=0).all(axis=1)[:-2]):
            places[window[offset : offset + 4].tobytes()].add((recording, start, start + offset))
    assert len(places) < 1569 * 151 / 2
    exact = 0
    for found in places.values():
        recordings, starts, samples = zip(*found, strict=True)
        assert len(set(recordings)) == 1 and max(starts) - min(starts) < 151
        exact += len(set(samples)) == 1
    assert exact > 0.99 * len(places)


def test_real_labels_give_the_authors_own_tasks(load, refusal, real_data, tmp_path):
    assert "holds no acc_data.mat" in refusal("unimib", real_data / "unimib_labels_only.zip")
    with zipfile.ZipFile(real_data / "unimib_labels_only.zip") as archive:
        official = {
            name: scipy.io.loadmat(io.BytesIO(archive.read(f"UniMiB-SHAR/data/{name}_labels.mat")))[
                f"{name}_labels"
            ]
            for name in ("acc", "adl", "fall", "two_classes")
        }
    # The labels are real; the signals are noise.
    write(tmp_path, release(np.random.default_rng(0).random((11_771, 453), np.float32), official["acc"]))
    for task, name in (("af17", "acc"), ("a9", "adl"), ("f8", "fall"), ("af2", "two_classes")):
        windows = load(f"unimib/{task}", tmp_path)
        assert np.bincount(windows.label).tolist() == np.bincount(official[name][:, 0] - 1).tolist()
        assert len(set(windows.subject)) == 30
