import errno
import fcntl
import os
import socket
import subprocess
import sys
import time

import pytest

from harjax.errors import InputError
from harjax.storage import files, locks

# Takes a lock as if on another node without flock, and is killed.
KILLED = """
import errno, fcntl, os, pathlib, socket, sys
def flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock, socket.gethostname = flock, lambda: "another-node"
from harjax.storage.locks import locked
with locked(pathlib.Path(sys.argv[1])):
    os._exit(9)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "0.5")


def test_without_flock_a_killed_job_does_not_block_the_next(no_flock, tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], timeout=120).returncode == 9
    assert socket.gethostname() not in (tmp_path / ".lock.lease").read_text()
    refusals = 0
    while refusals < 1000:
        try:
            with locks.locked(tmp_path, patient=False):
                break
        except locks.LeasedError:
            refusals += 1
            time.sleep(0.05)
    assert 0 < refusals < 1000


def test_without_flock_a_live_job_keeps_others_out(no_flock, tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_LEASE_SECONDS", "3600")
    with locks.locked(tmp_path), pytest.raises(locks.BusyError), locks.locked(tmp_path, patient=False):
        pass


def test_a_job_that_has_lost_its_lease_writes_no_more(no_flock, tmp_path):
    with locks.locked(tmp_path), pytest.raises(InputError, match="took over"):
        (tmp_path / ".lock.lease").unlink()
        for _ in range(1000):
            files.write_bytes(tmp_path / "metrics.csv", b"")
            time.sleep(0.05)
