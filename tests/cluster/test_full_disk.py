import subprocess
import sys

import pytest

from harjax.cli.main import main
from tests.harjax import toys

# In a mount namespace of its own: the command on a small disk, on a read-only one, and once there is room.
SCRIPT = """
disk=$1; shift
mount -t tmpfs -o size=100k tmpfs $disk
"$@" --workdir=$disk/run; echo "full: $?"
mount -o remount,ro,size=20m $disk
"$@" --workdir=$disk/run; echo "read-only: $?"
mount -o remount,rw $disk
"$@" --workdir=$disk/run; echo "with room: $?"
cp $disk/run/predictions.csv $disk.csv
"""


def test_a_run_on_a_real_full_disk_names_it_and_resumes(tmp_path):
    own_mounts = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run([*own_mounts, "true"]).returncode:
        pytest.skip("This user cannot make a mount namespace.")
    toys.write_study(tmp_path / "study.csv", subjects="abcdef")
    (disk := tmp_path / "disk").mkdir()
    train = ["train", "--dataset=recordings", f"--source={tmp_path}/study.csv", "--model=blstm", "--units=4"]
    train += ["--epochs=3", "--devices=1"]
    command = [*own_mounts, "bash", "-c", SCRIPT, "-", disk, sys.executable, "-m", "harjax", *train]
    output = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=600)
    for words in (f"disk at {disk} is full", "full: 1", f"disk at {disk} is read-only", "with room: 0"):
        assert words in output
    assert "Traceback" not in output
    assert "memory" not in output
    assert main([*train, f"--workdir={tmp_path}/unbroken"]) == 0
    assert (tmp_path / "disk.csv").read_bytes() == (tmp_path / "unbroken" / "predictions.csv").read_bytes()
