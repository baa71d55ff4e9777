import os
import subprocess
import sys

import pytest

from tests.harjax import toys
from tests.public.commands import main

SMALL = ["--simulated_subjects=4", "--window=24", "--model=lstm", "--units=4", "--epochs=1"]


pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trian"], "Did you mean 'train'"),
        (["train", "--unit=3"], "Did you mean --units"),
        (["train", "--batch-size=3"], "Did you mean --batch_size"),
        (["train", "--model=blsm"], "Did you mean 'blstm'"),
        (["train", "--dataset=ucihar"], "Did you mean 'uci_har'"),
        (["train", "--epochs=0"], "at least 1"),
        (["train", "--epochs=ten"], "whole number"),
        (["train", "--test_subjects=1,", "2"], "Unexpected argument '2'"),
        (["train", "--dataset=uci_har", "--source=absent.zip"], "absent.zip"),
        (["train", "--flagfile=absent.cfg"], "absent.cfg"),
        (["train", "--devices=99"], "JAX has 8"),
        (["sweep", "--grid=units"], "such as --grid=units=32,64"),
    ],
)
def test_bad_input_gets_a_short_message_and_no_workdir(tmp_path, capsys, arguments, message):
    assert main([arguments[0], f"--workdir={tmp_path / 'run'}", *arguments[1:]]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 2
    assert not (tmp_path / "run").exists()


def test_the_workdir_is_required(capsys):
    assert main(["train"]) == 2
    assert "--workdir is required" in capsys.readouterr().err


def test_training_from_a_flagfile_says_simulated_in_every_output(tmp_path, capsys):
    (tmp_path / "flags").write_text("\n".join(SMALL))
    assert main(["train", f"--flagfile={tmp_path / 'flags'}", f"--workdir={tmp_path / 'run'}"]) == 0
    printed = capsys.readouterr().out
    assert "windows (simulated)" in printed
    assert str(tmp_path / "run/report.html") in printed
    files = list((tmp_path / "run").glob("[!.]*.[!n]*")) + list(tmp_path.glob("run/tensorboard/*"))
    assert len(files) == 8
    assert all(b"simulated" in path.read_bytes() for path in files)
    assert "tensorflow" not in sys.modules
    assert main(["datasets"]) == 0
    listed = {line.split()[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()}
    assert listed["nmha/simulated"] != "no" == listed["uci_har"]


def test_a_sweep_over_the_datasets_own_settings(tmp_path, capsys):
    flags = ["sweep", "--model=knn", "--window=24", "--grid=simulated_subjects=4,5", "--grid=neighbours=1,3"]
    assert main([*flags, f"--workdir={tmp_path}", "--dry_run"]) == 0
    assert "4 trials in 2 groups" in capsys.readouterr().out
    assert main([*flags, f"--workdir={tmp_path}"]) == 0
    assert "not all scored on the same windows" in capsys.readouterr().err
    assert [(row["status"], row["caveat"]) for row in toys.table(tmp_path / "trials.csv")] == [
        ("done", "simulated")
    ] * 4


def test_a_closed_pipe_ends_quietly():
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-m", "harjax", "train", "--help"]
    ended = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, timeout=120)
    os.close(write)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_export_says_how_long_it_will_load(trained, tmp_path, capsys):
    assert main(["export", f"--checkpoint={trained}", f"--output={tmp_path}/model.stablehlo"]) == 0
    assert "six months" in capsys.readouterr().out
