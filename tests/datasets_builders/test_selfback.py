import numpy as np
import pytest

from tests.datasets_builders.samples import G, motion, table, write

TIME = np.arange(400) / 100


def file(*label):
    rows = [
        [f"2016-04-13 11:14:{t:06.3f}", *own, *label] for t, own in zip(TIME, motion(TIME) / G, strict=True)
    ]
    return table(rows, ["time", *"xyz", *["class"] * len(label)])


def test_both_positions_are_read_in_si_units_and_other_copies_are_not(load, refusal, tmp_path):
    files = {"raw/6_class/wrist34/sitting/099.csv": file()}
    assert "9_class" in refusal("selfback", write(tmp_path, files))
    for person in ("026", "027"):
        files[f"raw/9_class/wrist34/upstairs/{person}.csv"] = file()
        files[f"raw/9_class/thigh34/upstairs/{person}.csv"] = file("stairs")
    windows = load("selfback", write(tmp_path, files), positions_as="channels")
    assert (windows.schema.classes, windows.subject.tolist(), windows.warnings) == (
        ("upstairs",),
        ["026"] * 2 + ["027"] * 2,
        (),
    )
    np.testing.assert_allclose(windows.signal[0], np.tile(motion(TIME)[:256], 2), atol=1e-4)


@pytest.mark.thorough
def test_the_real_files(load, real_data):
    windows = load("selfback", real_data / "selfback_parts.zip")
    sizes = len(set(windows.subject)), len(windows.schema.classes), set(windows.position)
    assert (sizes, windows.warnings) == ((34, 9, {"thigh", "wrist"}), ())
