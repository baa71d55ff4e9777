import numpy as np
import orbax.checkpoint as ocp
import pytest

from harjax.storage import orbax_arrays

ARRAYS = {
    "best.blstm.kernel": np.arange(6, dtype=np.float32).reshape(2, 3).T,
    "best.blstm.bias": np.zeros(3, np.float32),
    "record": np.array([2**63 + 1], np.uint64),
    "scalar": np.array(0.1),
    "läufer 1.mask": np.array([True, False]),
}


@pytest.mark.parametrize(
    ("write", "read"),
    [
        (orbax_arrays.write, ocp.PyTreeCheckpointer().restore),
        (ocp.PyTreeCheckpointer().save, orbax_arrays.read),
    ],
    ids=["orbax reads ours", "we read orbax's"],
)
def test_the_format_is_orbaxs(tmp_path, write, read):
    write(tmp_path / "arrays", ARRAYS)
    restored = read(tmp_path / "arrays")
    assert restored.keys() == ARRAYS.keys()
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(restored[name], array, strict=True)
