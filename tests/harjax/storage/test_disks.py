import errno
import os

import pytest

import harjax
from harjax.hardware import memory
from harjax.storage import disks, orbax_arrays
from tests.harjax import toys


def as_tensorstore_says(number):
    return ValueError(f"RESOURCE_EXHAUSTED: Failed writing: {os.strerror(number)} [os_error_code='{number}']")


@pytest.mark.parametrize("error", [as_tensorstore_says, lambda number: OSError(number, os.strerror(number))])
@pytest.mark.parametrize(
    ("number", "words"),
    [
        (errno.ENOSPC, "the disk at /.* is full"),
        (errno.EDQUOT, "quota on the disk at /"),
        (errno.EROFS, "the disk at /.* is read-only"),
        (errno.EACCES, "read-only for you"),
    ],
)
def test_a_refusal_names_the_disk_and_is_not_memory(tmp_path, error, number, words):
    assert not memory.is_out_of_memory(error(number))
    with pytest.raises(disks.DiskError, match=words), disks.writing_to(tmp_path):
        raise error(number)


def test_other_errors_pass(tmp_path):
    with pytest.raises(ValueError, match="allocating") as caught, disks.writing_to(tmp_path):
        raise ValueError("RESOURCE_EXHAUSTED: allocating 9 GB")
    assert memory.is_out_of_memory(caught.value)


def test_a_used_up_quota_fails_no_trial_and_the_sweep_resumes(tmp_path, monkeypatch):
    def sweep():
        return harjax.sweep(toys.config(devices=1), {"seed": [0, 1]}, tmp_path, data=toys.windows())

    def refuse(path):
        raise as_tensorstore_says(errno.EDQUOT)

    with monkeypatch.context() as patch, pytest.raises(disks.DiskError, match="quota"):
        patch.setattr(orbax_arrays, "_open_database", refuse)
        sweep()
    assert {row["status"] for row in toys.table(tmp_path / "trials.csv")} == {"pending"}
    assert not list(tmp_path.rglob("*partial*"))
    assert sweep()["trials"]["done"] == 2
