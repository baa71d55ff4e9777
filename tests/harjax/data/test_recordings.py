import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import harjax
from tests.datasets_builders.samples import G, sensor_table, swinging, write

TIME = np.delete(np.cumsum(np.random.default_rng(0).uniform(0.018, 0.022, 700)), slice(300, 340))
ACC, GYRO = swinging(TIME)
COLUMNS = {"t_ms": TIME * 1000} | dict(
    zip(("ax", "ay", "az", "gx", "gy", "gz"), np.c_[ACC / G, GYRO].T, strict=True)
)
DATES = np.datetime64("2024-03-05") + np.round(TIME * 1e6).astype("timedelta64[us]")
FORMS = {
    "dict": (COLUMNS, {}),
    "polars": (pl.DataFrame(COLUMNS), {}),
    "arrow": (pa.table(COLUMNS), {}),
    "records": (np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS)), {}),
    "sensors": ({"timestamp": DATES, "acc": ACC, "gyro": GYRO}, {}),
    "durations": ({"time": DATES - DATES[0], "acc": ACC, "gyro": GYRO}, {}),
    "own clocks": (({"time": TIME, "gyro": GYRO}, {"time": TIME, "acc": ACC}), {}),
    "array": (
        np.c_[ACC, GYRO, TIME],
        {"headers": "acc_x=1,acc_y=2,acc_z=3,gyro_x=4,gyro_y=5,gyro_z=6,time=7"},
    ),
}


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    text = sensor_table(",".join(COLUMNS), *COLUMNS.values())
    source = write(tmp_path_factory.mktemp("study"), {"anna/walk/1.csv": text, "ben/sit/1.csv": text})
    return harjax.load_dataset(harjax.Config(dataset="recordings", source=source, window=64))


@pytest.mark.parametrize("form", FORMS)
def test_tables_get_the_repairs_and_windows_of_files(from_files, form):
    table, options = FORMS[form]
    windows = harjax.from_recordings(
        [table, table], subject=["anna", "ben"], activity=["walk", "sit"], window=64, **options
    )
    assert (windows.schema, windows.warnings, len(set(windows.recording))) == (from_files.schema, (), 4)
    for column in ("label", "subject", "start"):
        np.testing.assert_array_equal(getattr(windows, column), getattr(from_files, column))
    np.testing.assert_allclose(windows.signal, from_files.signal, atol=1e-4)


def test_labels_for_each_row_and_positions_at_once():
    labels = np.repeat([1.0, np.nan, 2.0], 220)
    windows = harjax.from_recordings(ACC, subject=7, activity=labels, rate_hz=50, rename_classes={1: "walk"})
    assert (windows.schema.classes, set(windows.subject)) == (("2", "walk"), {"7"})
    worn = tuple(
        {"time": TIME, "acc": sign * ACC, "position": place} for sign, place in ((1, "hip"), (-1, "wrist"))
    )
    both = harjax.from_recordings(worn, activity="walk", positions_as="channels")
    np.testing.assert_array_equal(both.signal[..., :3], -both.signal[..., 3:])


def test_the_fingerprint_follows_values_and_options_and_the_source_only_values():
    def marks(acc=ACC, **options):
        windows = harjax.from_recordings(acc, activity="walk", rate_hz=50, **options)
        return np.array([windows.fingerprint, windows.source])

    assert [(marks() == other).tolist() for other in (marks(), marks(window=64), marks(-ACC))] == [
        [True, True],
        [False, True],
        [False, False],
    ]


@pytest.mark.parametrize(
    ("recordings", "options", "words"),
    [
        ([], {}, "empty"),
        ("walk.csv", {}, "no table"),
        (np.zeros((4, 50, 3)), {}, "from_arrays"),
        ({"time": TIME, "acc": ACC[1:]}, {}, r"recordings\[0\]: acc has the shape"),
        ([ACC, ACC], {"subject": ["anna"]}, "each of the 2"),
        (ACC, {"activity": "walk"}, "rate_hz"),
        (ACC, {"rate": 50}, "rate_hz"),
        (ACC, {"layout": "*"}, "for files"),
    ],
)
def test_bad_input_is_explained(recordings, options, words):
    with pytest.raises(harjax.InputError, match=words):
        harjax.from_recordings(recordings, **options)
