import jax
import numpy as np
import pytest

from harjax import InputError, from_arrays
from harjax.data.drawing import balanced_rows
from harjax.data.rows import take
from harjax.data.samples import Sample
from harjax.hardware.devices import Placement
from harjax.storage.kept_windows import KeptWindows
from tests.harjax import toys

SIGNAL, LABEL, SUBJECT = toys.arrays(subjects=[1, 2], each=1)


def wrap(**changes):
    return from_arrays(**({"signal": SIGNAL, "label": LABEL, "subject": SUBJECT, "rate_hz": 20} | changes))


def test_labels_may_be_names_numbers_or_indices():
    assert wrap().label.tolist() == [0, 1, 2, 0, 1, 2]
    assert wrap(classes=["walk", "sit", "run"]).label.tolist() == [2, 1, 0, 2, 1, 0]
    assert wrap(label=[10.0, 2, 2, 10, 2, 2]).schema.classes == ("2", "10")
    assert wrap(label=[2, 0, 0, 2, 0, 0], classes="abc").label.tolist() == [2, 0, 0, 2, 0, 0]


def test_a_recording_is_one_persons_and_a_stride_counts_within_it():
    windows = wrap(recording=["a", "b", "a"] * 2, stride=4)
    assert (len(set(windows.recording)), windows.start.tolist()) == (4, [0, 0, 4] * 2)
    assert wrap(start=[9, 0, 3] * 2).start.tolist() == [9, 0, 3] * 2
    assert len({each.fingerprint for each in (windows, wrap(), wrap(stride=4), wrap(stride=5))}) == 4


def test_the_fingerprint_follows_the_content():
    others = [
        wrap(signal=SIGNAL + 1),
        wrap(label=LABEL[::-1]),
        wrap(subject=SUBJECT + 1),
        wrap(rate_hz=50),
        wrap(gravity=False),
    ]
    assert wrap().fingerprint == wrap(signal=SIGNAL.astype(float)).fingerprint
    assert len({windows.fingerprint for windows in [wrap(), *others]}) == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signal": SIGNAL[0]}, r"\[windows, time, channels\]"),
        ({"signal": np.where(np.arange(6)[:, None, None] == 4, np.nan, SIGNAL)}, "index 4"),
        ({"label": LABEL[1:]}, "each of 6 windows"),
        ({"subject": [1, 1, 1, np.nan, 2, 2]}, "subject is missing at index 3"),
        ({"label": [1, 2, 3, 1, 2, 3], "classes": "abc"}, "label 3"),
        ({"channels": ["a", "b"]}, "3 different names"),
        ({"length": [17] * 6}, "from 1 to 16"),
        ({"start": [0] * 6, "stride": 2}, "not both"),
        ({"start": [0.5] * 6}, "counts samples"),
        ({"start": [-1] * 6}, "counts samples"),
        ({"stride": 0}, "counts samples"),
        ({"recording": [1, 2]}, "each of 6 windows"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        wrap(**changes)


def test_rows_read_from_a_file_equal_indexing(tmp_path):
    np.save(tmp_path / "a.npy", SIGNAL)
    mapped, rows = np.load(tmp_path / "a.npy", mmap_mode="r"), np.array([3, 4, 0, 0, 1, 2])
    np.testing.assert_array_equal(take(mapped, rows), SIGNAL[rows])
    np.testing.assert_array_equal(take(mapped[1:], rows), SIGNAL[1:][rows])


def test_a_balanced_sample_takes_from_each_subject_in_turn():
    label, subject = np.repeat([0, 0, 1], [50, 3, 2]), np.repeat(["a", "b", "a"], [50, 3, 2])
    rows = balanced_rows(label, subject, 6, np.random.default_rng(0))
    assert (
        sorted(zip(label[rows], subject[rows], strict=True))
        == [(0, "a")] * 3 + [(0, "b")] * 3 + [(1, "a")] * 2
    )


def test_a_sample_survives_in_a_file(tmp_path):
    sample = Sample.of(wrap(subject=["Zoë"] * 3 + ["李"] * 3), np.array([0, 5]))
    (kept := KeptWindows.of(x=sample)).write(tmp_path)
    read = Sample.from_arrays("x", KeptWindows(kept.digest, tmp_path).arrays, (16, 3))
    assert read.subject.tolist() == ["Zoë", "李"]


def test_rows_out_of_range_are_treated_as_numpy_treats_them(tmp_path):
    np.save(tmp_path / "signal.npy", SIGNAL)
    for array in (SIGNAL, np.load(tmp_path / "signal.npy", mmap_mode="r")):
        np.testing.assert_array_equal(take(array, np.array([0, -1])), SIGNAL[[0, -1]])
        with pytest.raises(IndexError):
            take(array, np.array([0, len(SIGNAL)]))


def test_cpu_devices_share_taken_rows_and_do_not_copy_them(tmp_path):
    np.save(tmp_path / "signal.npy", SIGNAL)
    layout = Placement(tuple(jax.devices()[:2]), 1, spread=False)
    for array in (SIGNAL, np.load(tmp_path / "signal.npy", mmap_mode="r")):
        for count in range(1, len(SIGNAL)):
            taken = take(array, np.arange(count))
            shards = layout.replicate(taken).addressable_shards
            assert {shard.data.unsafe_buffer_pointer() for shard in shards} == {taken.ctypes.data}
