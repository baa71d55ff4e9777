"""Every workdir has flags.txt, and `--flagfile` on it repeats the work."""

import os
import signal
from pathlib import Path

import optax
import optuna
import pytest

import harjax
from tests.harjax import toys
from tests.public.commands import main

pytestmark = pytest.mark.usefixtures("restore_logging")

DATA = ["--dataset=recordings", "--source=my study.csv", "--window=16"]
SMALL = [*DATA, "--model=blstm", "--units=4", "--epochs=2", "--batch_size=16", "--devices=1"]
LOSS = """
import optax
def loss(logits, targets, *, gain=1.0):
    return gain * optax.softmax_cross_entropy(logits, targets)
"""


@pytest.fixture(autouse=True)
def beside_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toys.write_study(Path("my study.csv"), subjects=("ann", "bob", "cy", "di"))
    Path("mine.py").write_text(LOSS)


def flags_in(workdir):
    return [line for line in Path(workdir, "flags.txt").read_text().splitlines() if not line.startswith("#")]


def predictions(workdir):
    return Path(workdir, "predictions.csv").read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        ["train", *SMALL, "--loss=mine.py", "--loss.gain=2", "--test_subjects=ann,bob", "--refit"],
        ["sweep", *DATA, "--model=knn", "--grid=features=raw,raw+magnitude", "--rank_by=macro_f1"],
        ["sweep", *DATA, "--model=svm", "--search=svm_c=0.1:10:log", "--trials=2"],
        ["finetune", "--checkpoint=PARENT", *DATA[:2], "--shots=2", "--epochs=1", "--devices=1"],
        ["evaluate", "--checkpoint=PARENT", *DATA[:2], "--subjects=bob"],
    ],
    ids=["train", "grid", "search", "finetune", "evaluate"],
)
def test_the_flag_file_repeats_the_work(command, trained):
    name, *flags = [word.replace("PARENT", str(trained)) for word in command]
    assert main([name, *flags, "--workdir=first"]) == 0
    assert main([name, "--flagfile=first/flags.txt", "--workdir=second"]) == 0
    assert predictions("first") == predictions("second")
    assert Path("first/config.json").read_text() == Path("second/config.json").read_text()
    assert flags_in("first") == flags_in("second")


def test_a_trials_flag_file_repeats_it_alone():
    assert (
        main(["sweep", *DATA, "--grid=model=knn,svm", "--neighbours=3", "--folds=2", "--workdir=sweep"]) == 0
    )
    for index, trial in enumerate(Path("sweep/trials").iterdir()):
        assert main(["train", f"--flagfile={trial}/flags.txt", f"--workdir={index}"]) == 0
        assert predictions(trial) == predictions(str(index))
    assert index == 3


def test_a_resume_takes_unset_settings_from_the_workdir_and_says_so(capsys):
    assert main(["train", *SMALL, "--workdir=run"]) == 0
    first = flags_in("run")
    assert main(["train", *DATA[:2], "--devices=1", "--epochs=3", "--workdir=run"]) == 0
    assert "of the workdir: --window=16 --model=blstm --units=4 --batch_size=16" in capsys.readouterr().err
    assert set(flags_in("run")) ^ set(first) == {"--epochs=2", "--epochs=3"}
    assert len(toys.table(Path("run/metrics.csv"))) == 3
    assert main(["train", *DATA[:2], "--units=5", "--workdir=run"]) == 2
    assert "--units was 4, now 5" in capsys.readouterr().err


def test_a_users_own_flags_file_in_the_workdir_stays():
    Path("run").mkdir()
    Path("run/flags.txt").write_text(text := "\n".join(["# Mine.", *DATA, "--model=knn"]))
    assert main(["train", "--flagfile=run/flags.txt", "--workdir=run"]) == 0
    assert Path("run/flags.txt").read_text() == text


def test_what_no_flag_can_hold_is_a_comment_or_is_refused():
    config = toys.config(epochs=1, dataset="a\n--loss=mine.py", optimizer=optax.lion)
    harjax.train(config, "run", data=toys.windows())
    assert not [flag for flag in flags_in("run") if flag.startswith(("--loss", "--data"))]
    assert "# data was given in Python" in Path("run/flags.txt").read_text()
    again = toys.python(
        "from harjax.cli.main import main\nsys.exit(main())",
        "train",
        "--flagfile=run/flags.txt",
        "--workdir=b",
    )
    assert "Pass the path of that file as --optimizer" in toys.finish(again, 2)


@pytest.mark.parametrize("command", ["finetune", "evaluate", "sweep"])
def test_no_other_command_takes_a_runs_workdir(command, trained, capsys):
    assert main(["train", *DATA, "--model=knn", "--workdir=run"]) == 0
    assert main([command, f"--checkpoint={trained}", *DATA[:2], "--workdir=run"]) == 2
    assert "belongs to `harjax train`" in capsys.readouterr().err


@pytest.mark.parametrize("kind", [optuna.TrialPruned, ValueError])
def test_a_hooks_exception_comes_back_as_itself_and_the_run_resumes(kind, trained):
    error = kind("Enough.")

    def hook(metrics):
        if metrics["epoch"] == 2:
            raise error

    for work in (harjax.train, lambda config, *rest, **data: harjax.sweep(config, {}, "sweep", **data)):
        with pytest.raises(kind) as raised:
            work(toys.config(after_epoch=hook), "run", data=toys.windows())
        assert raised.value is error
    harjax.train(toys.config(), "run", data=toys.windows())
    assert predictions("run") == predictions(trained)


def test_a_sweep_names_its_trials_and_acknowledges_ctrl_c(capfd):
    Path("stop.py").write_text(
        f"import os\ndef after_epoch(metrics):\n    if metrics['epoch'] == 1: os.kill({os.getpid()}, {signal.SIGINT:d})"
    )
    sweep = ["sweep", *SMALL, "--grid=learning_rate=0.01,0.02", "--stack_size=1", "--workdir=sweep"]
    assert main([*sweep, "--after_epoch=stop.py"]) == 130
    error = capfd.readouterr().err
    assert error.index("Stopping, as soon as") < error.index("Stopped and saved")
    assert main(sweep) == 0
    assert "--learning_rate=0.02: validation accuracy" in capfd.readouterr().err


def test_an_experiments_flag_file_repeats_it():
    Path("mine.py").write_text(
        "def run(study):\n"
        "    study.table('t', 'Units', [{'units': units, 'seed': study.overrides['seed']}"
        " for units in study.axes(units=[1])['units']])"
    )
    assert main(["experiment", "--experiment=mine.py", "--seed=3", "--grid=units=2,4", "--workdir=a"]) == 0
    assert main(["experiment", "--flagfile=a/flags.txt", "--workdir=b"]) == 0
    assert toys.table(Path("b/t.csv")) == [{"units": "2", "seed": "3"}, {"units": "4", "seed": "3"}]
