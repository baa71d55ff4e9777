"""Submits the script in the docs to a real Slurm, which has a network and a set of processes to itself."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harjax.cli.main import main
from tests.harjax import toys

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={root}/munge.socket,cred_expire=5
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=2000
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=none
MailProg=/bin/true
KillWait=300
GresTypes=gpu
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES
"""
CLUSTER = """
set -eu
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With 127.0.0.1 alone, glibc resolves no address.
mungekey --create --keyfile=munge.key
munged --force --key-file=$PWD/munge.key --socket=$PWD/munge.socket \\
  --pid-file=$PWD/munge.pid --log-file=$PWD/munge.log --seed-file=$PWD/munge.seed
slurmctld -D > slurmctld.log 2>&1 &
slurmd -D > slurmd.log 2>&1 &
until sinfo --noheader 2>/dev/null | grep -q idle; do sleep 0.2; done

job=$(sbatch --parsable --array=0-1 sweep.sh)
until [ -e training-0 ] && [ -e training-1 ]; do sleep 0.1; done
scontrol requeue ${job}_0
scancel --batch --signal=USR1 ${job}_1  # As the time limit would.
while [ -n "$(squeue --noheader)" ]; do sleep 0.5; done
scontrol show job $job
"""
# harjax, but for one thing: before a requeue it waits within a trial for the signal, however busy the machine.
COMMAND = """
import os, pathlib, sys, time
from harjax.cli.main import main
from harjax.sweeps.jobs import JobRunner
train, looks = JobRunner.train, iter(range(1, 10**6))
def until_signal(received):
    if next(looks) == 5:
        pathlib.Path("training-" + os.environ["SLURM_ARRAY_TASK_ID"]).touch()
        while not received():
            time.sleep(0.05)
    return received()
if "SLURM_RESTART_COUNT" not in os.environ:
    JobRunner.train = lambda runner, job, received, leave: train(runner, job, lambda: until_signal(received), leave)
sys.exit(main())
"""
GRID = ["--dataset=recordings", "--source=study.csv", "--model=blstm", "--units=4", "--devices=1"]
GRID += ["--epochs=8", "--grid=seed=0,1,2,3"]


@pytest.mark.skipif(os.geteuid() or not shutil.which("slurmctld"), reason="It needs root, Slurm and munge.")
@pytest.mark.usefixtures("restore_logging")
@pytest.mark.thorough
def test_a_job_array_is_requeued_and_ends_as_an_unbroken_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text()
    Path("sweep.sh").write_text(re.search(r"```sh\n(#!/bin/bash\n#SBATCH.*?)```", manual, re.DOTALL)[1])
    Path("grid.flags").write_text("\n".join([*GRID, "--save_every_s=0"]))
    Path("slurm.conf").write_text(CONFIG.format(host="localhost", root=tmp_path))
    Path("gres.conf").write_text("Name=gpu File=/dev/zero\nName=gpu File=/dev/full\n")
    Path("harjax").write_text(f"#!{sys.executable} -P{COMMAND}")
    Path("harjax").chmod(0o755)
    toys.write_study(Path("study.csv"), subjects="abcdef")
    assert main(["sweep", *GRID, "--workdir=unbroken"]) == 0

    apart = ["unshare", "--net", "--uts", "--pid", "--kill-child", "--mount-proc"]
    environment = os.environ | {
        "SLURM_CONF": f"{tmp_path}/slurm.conf",
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
    }
    script = "hostname localhost" + CLUSTER
    jobs = subprocess.check_output([*apart, "bash", "-c", script], env=environment, text=True, timeout=500)

    assert re.findall(r"JobState=(\w+)", jobs) == ["COMPLETED"] * 2
    assert re.findall(r"Restarts=(\d+)", jobs) == ["1"] * 2
    outputs = [path.read_text() for path in tmp_path.glob("slurm-*.out")]
    assert ["Stopped and saved" in output and "4 done" in output for output in outputs] == [True] * 2
    for trial in toys.table(Path("unbroken/trials.csv")):
        ours, theirs = (Path(sweep, trial["trial"], "predictions.csv") for sweep in ("runs/grid", "unbroken"))
        assert ours.read_bytes() == theirs.read_bytes()
