"""No command replaces a file that harjax did not write, and every command can replace its own."""

from pathlib import Path

import numpy as np
import pytest

import harjax
from tests.harjax import toys
from tests.public.commands import main

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in ("days/day1.csv", "new/day1.csv", "new/day2.csv"):
        Path(path).parent.mkdir(exist_ok=True)
        table = np.column_stack([np.arange(99) / 20, toys.motion("walk", 99, np.random.default_rng(0))])
        np.savetxt(path, table, delimiter=",", header="time,acc_x,acc_y,acc_z", comments="")
    toys.write_study(Path("study.csv"))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_timelines_never_go_into_a_folder_of_recordings(trained, capsys):
    predict = ["predict", f"--checkpoint={trained}", "--output=days.csv"]
    assert main([*predict, "--source=days/day1.csv"]) == 0
    before = files()
    assert main([*predict, "--source=new", "--overwrite"]) == 2
    assert files() == before and "day1.csv" in capsys.readouterr().err


def test_recordings_in_a_folder_named_like_the_output_are_still_read(trained):
    predict = ["predict", f"--checkpoint={trained}", "--output=days/day1.timeline.csv", "--overwrite"]
    Path("days/day1.csv").rename(Path("days/day1.timeline").mkdir() or "days/day1.timeline/walk.csv")
    assert [main([*predict, "--source=days/day1.timeline/walk.csv"]), main([*predict, "--source=days"])] == [
        0,
        0,
    ]


COMMANDS = {
    "predict --source=days/day1.csv --output=out.csv --overwrite": ["out.csv", "out.png", "out.totals.csv"],
    "predict --source=new --output=out --plots --overwrite": [
        f"out/{name}" for name in ("day1.csv", "day2.png", "notes.txt", "totals.csv")
    ],
    "export --output=out.onnx --overwrite": ["out.onnx"],
    "export --output=out.stablehlo --overwrite": ["out.stablehlo", "out.json"],
    "inspect --source=study.csv --output=out.html --write_study=out.toml --overwrite": [
        "out.html",
        "out.toml",
    ],
}


@pytest.mark.parametrize("line", COMMANDS)
def test_overwrite_replaces_earlier_output_and_nothing_else(trained, line, capsys):
    command = line.split() + [f"--checkpoint={trained}"] * (not line.startswith("inspect"))
    assert [main(command), main(command)] == [0, 0]
    assert main([flag for flag in command if flag != "--overwrite"]) == 2
    for path in map(Path, COMMANDS[line]):
        own = path.read_bytes()
        path.write_text("activity,seconds\nA year of my work,1\n")
        before = files()
        assert main(command) == 2
        assert files() == before and path.name in capsys.readouterr().err
        path.write_bytes(own)


@pytest.mark.parametrize(
    "name", ["wandb.json", "optuna.log", "subjects/7/metrics.csv", "other_recordings/metrics.csv"]
)
def test_a_new_workdir_must_not_hold_a_name_that_harjax_writes(trained, name):
    (path := Path("work", name)).parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(harjax.InputError, match="Use a new --workdir"):
        harjax.finetune(
            trained, harjax.FinetuneConfig(per_subject=True), "work", data=toys.windows(subjects=[7])
        )
    assert path.read_text() == "mine"


def test_an_experiment_keeps_out_of_a_folder_with_other_files_and_resumes_in_its_own():
    before = files()
    with pytest.raises(harjax.InputError, match=r"already holds study\.csv"):
        harjax.Study("mine", ".").table("study", "Scores", [{"a": 1}])
    assert files() == before
    (Path("work").mkdir() or Path("work/slurm-1.out")).touch()
    for text in ("first", "second"):
        harjax.Study("mine", "work").file("answers.txt", text)
    assert Path("work/answers.txt").read_text() == "second"
